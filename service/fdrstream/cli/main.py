"""Runs one command. Each imports what it needs, so that `decide` never loads Kafka."""

import gc
import io
import logging
import os
import sys
from collections.abc import Callable
from importlib.metadata import version

from fdrstream.cli import (
    analysis_commands,
    dead_letters_command,
    decisions_command,
    demo_commands,
    file_commands,
    repair_command,
    serve_command,
    state_commands,
)
from fdrstream.cli.flags import Commands, Parser
from fdrstream.cli.logs import configure_logs
from fdrstream.config.loading import load_settings
from fdrstream.errors import Failure
from fdrstream.terminal import tell

_COMMANDS = (
    serve_command,
    file_commands,
    decisions_command,
    dead_letters_command,
    state_commands,
    repair_command,
    analysis_commands,
    demo_commands,
)


def build_parser() -> Parser:
    parser = Parser(prog="fdrstream", description="Online false-discovery-rate control on Kafka.")
    parser.add_argument("--version", action="version", version=f"fdrstream {version('fdrstream')}")
    commands = Commands(parser)
    for module in _COMMANDS:
        module.register(commands)
    return parser


def _complain(text: str) -> None:
    tell(f"fdrstream: {text}")


def main(argv: list[str] | None = None) -> int:
    # Events make millions of objects and no cycles, so frequent collections find nothing.
    gc.set_threshold(50_000)
    args = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    flags = {path: value for path, value in vars(args).items() if "." in path and value is not None}
    complain: Callable[[str], None] = _complain
    try:
        settings = load_settings(args.config, os.environ, flags)
        configure_logs(settings.log)
        if args.command == "serve":
            complain = logging.getLogger("fdrstream").error
        args.run(args, settings)
        sys.stdout.flush()
    except Failure as error:
        complain(str(error))
        return error.exit_status
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        complain(f"{error.filename or 'input or output'}: {error.strerror or error}")
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
