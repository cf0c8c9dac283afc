"""Commands that read or change stored state."""

from argparse import Namespace
from pathlib import Path

import msgspec

from fdrstream.cli.flags import Commands, kafka_flags
from fdrstream.cli.policy_flags import policy_flags
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure


def _streams(args: Namespace, settings: Settings) -> None:
    from fdrstream.commands.stored_streams import streams_in_file, streams_in_topic, streams_table

    streams = streams_in_file(args.state) if args.state else streams_in_topic(settings.kafka)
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


def register(commands: Commands) -> None:
    streams = commands.add("streams", _streams, "show each stream's stored state", kafka_flags)
    streams.add_argument("--state", type=Path, metavar="FILE", help="read this SQLite file instead")
    streams.add_argument("--json", action="store_true", help="JSON Lines instead of a table")
    commands.add("audit", _audit, "recompute the published decisions", kafka_flags, policy_flags)
