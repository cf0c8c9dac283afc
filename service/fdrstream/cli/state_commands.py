"""Commands that read or change stored state."""

import re
from argparse import ArgumentTypeError, Namespace
from pathlib import Path

from fdrstream.cli.flags import Commands, Parser, kafka_flags, setting
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure, excerpt


def _streams(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.stored_streams import stored_in_file, stored_in_topic
    from fdrstream.commands.streams import show

    stored = stored_in_file(args.state) if args.state else stored_in_topic(settings.kafka)
    show(stored, args.subject or "streams", args.json)


def _audit(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.audit import Audit

    audit = Audit(settings)
    audit.run()
    if audit.faults:
        raise Failure("the audit failed")


def _export(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.state.export import export_state

    export_state(args.file, settings.kafka)


def _import(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.state.importing import import_state

    import_state(args.file, args.start, settings)


def _rebuild(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.state.rebuild import rebuild_state

    rebuild_state(args.file, args.start, args.replace, settings)


def _order(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.state.retiring import order

    order(args.subcommand, args.stream, settings.kafka)


def _start(text: str) -> str | dict[int, int]:
    if text in ("beginning", "end", "exported"):
        return text
    if re.fullmatch(r"\d{1,9}:\d{1,18}(,\d{1,9}:\d{1,18})*", text, re.ASCII):
        pairs = [pair.split(":") for pair in text.split(",")]
        if len(offsets := {int(number): int(at) for number, at in pairs}) == len(pairs):
            return offsets
    raise ArgumentTypeError(
        f"{excerpt(text)} is not beginning, end, exported, or each partition once, as 0:120,1:98"
    )


def _loss_flag(parser: Parser) -> None:
    text = "go on although unread input was deleted"
    dest = "kafka.accept_input_loss"
    parser.add_argument(
        "--accept-input-loss", dest=dest, action="store_const", const=True, help=text
    )


def _install_flags(parser: Parser) -> None:
    text = (
        "where the first test that the file lacks is, in an input topic that the file was not read "
        "from: beginning, end, exported (the same offsets), or offsets such as 0:120,1:98"
    )
    parser.add_argument("--start", type=_start, metavar="WHERE", help=text)
    setting(parser, "--partitions", "kafka.partitions", "N", "of new topics: the number of homes")
    for add_flags in kafka_flags, policy_flags, _loss_flag:
        add_flags(parser)


def register(commands: Commands) -> None:
    streams = commands.add("streams", _streams, "show each stream's stored state", kafka_flags)
    streams.add_argument("--state", type=Path, metavar="FILE", help="read this SQLite file instead")
    streams.add_argument("--json", action="store_true", help="JSON Lines instead of a table")
    subject = streams.add_mutually_exclusive_group()
    for name, text in ("open", "open hypotheses"), ("retired", "retired streams"):
        subject.add_argument(
            f"--{name}", dest="subject", action="store_const", const=name, help=f"list {text}"
        )
    commands.add("audit", _audit, "recompute the published decisions", kafka_flags, policy_flags)
    _register_state(commands.group("state", "back up, move, rebuild or change stored state"))


def _register_state(state: Commands) -> None:
    text = "copy a group's state and read positions to a file, also while it runs"
    export = state.add("export", _export, text, kafka_flags, _loss_flag)
    export.add_argument("file", type=Path, metavar="FILE")
    text = "give a group that has no state an export, or the state file of `decide`"
    state.add("import", _import, text, _install_flags).add_argument(
        "file", type=Path, metavar="FILE"
    )
    rebuild = state.add(
        "rebuild", _rebuild, "rebuild lost state from the decisions", _install_flags
    )
    text = "a copy to begin with, if earlier decisions have expired or were made elsewhere"
    rebuild.add_argument("--from", dest="file", type=Path, metavar="FILE", help=text)
    rebuild.add_argument("--replace", action="store_true", help="write over damaged or old state")
    for name, text in (
        ("retire", "forget a stream, and make its later tests dead letters"),
        ("allow", "let a retired name begin a new stream, with a new error budget"),
    ):
        state.add(name, _order, text, kafka_flags).add_argument("stream", metavar="STREAM")
