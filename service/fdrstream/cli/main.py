"""Runs one command. Each imports what it needs, so that `decide` never loads Kafka."""

import gc
import io
import logging
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress

import msgspec

from fdrstream.cli.arguments import build_parser
from fdrstream.cli.logs import configure_logs
from fdrstream.config.loading import load_settings
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure, UsageError
from fdrstream.files.reading import InputFile
from fdrstream.procedures import procedure_names
from fdrstream.terminal import counted, tell


def _file(args: Namespace) -> InputFile:
    return InputFile(args.file, args.stream, args.encoding, args.decimal)


def _serve(args: Namespace, settings: Settings) -> None:
    from fdrstream.serve.service import serve

    serve(settings)


def _decide(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.decide import decide

    account = decide(_file(args), settings, args.state)
    found = counted(account.discoveries, "discovery", "discoveries")
    tell(f"{counted(account.tests, 'test')}, {found}, {account.not_tested()}")


def _publish(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.publish import publish

    publish(_file(args), settings)


def _demo(args: Namespace, settings: Settings) -> None:
    from fdrstream.demo.run import demo

    demo(_file(args) if args.file else None, settings, args.keep_running)


def _feed(args: Namespace, settings: Settings) -> None:
    from fdrstream.demo.run import feed_for_ever

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        feed_for_ever(settings.kafka)


def _streams(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.stored_streams import streams_in_file, streams_in_topic, streams_table

    streams = streams_in_file(args.state) if args.state else streams_in_topic(settings.kafka)
    if streams is None:
        raise Failure(f"there is no state topic {settings.kafka.state_topic}; check --group")
    streams.sort(key=lambda stream: stream.stream)
    if args.json:
        for stream in streams:
            print(msgspec.json.encode(stream.as_dict()).decode())
    else:
        print(streams_table(streams))


def _audit(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.audit import Audit

    audit = Audit(settings)
    audit.run()
    if audit.faults:
        raise Failure("the audit failed")


def _compare(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.compare import compare

    compare(_file(args), settings, args.plot)


def _simulate(args: Namespace, settings: Settings) -> None:
    from fdrstream.analysis.custom import Scenario, simulate
    from fdrstream.analysis.paper import reproduce

    shape = {name: getattr(args, name) for name in Scenario._fields}
    given = {name: value for name, value in shape.items() if value is not None}
    if not args.paper:
        policies = [settings.policies.variant(name) for name in args.procedure or procedure_names()]
        simulate(Scenario(**given), policies, args.trials or 500, args.seed, args.out)
    elif given or args.procedure or getattr(args, "policy.alpha"):
        raise UsageError("--paper fixes the set-up: it takes only --trials, --seed and --out")
    else:
        reproduce(args.trials or 10_000, args.seed, args.out)


_COMMANDS: dict[str, Callable[[Namespace, Settings], None]] = {
    run.__name__.removeprefix("_"): run
    for run in (_serve, _decide, _publish, _demo, _feed, _streams, _audit, _compare, _simulate)
}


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
        _COMMANDS[args.command](args, settings)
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
