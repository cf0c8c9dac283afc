"""`state import`: a copy, or a history that was decided in a file, becomes a group's state."""

from contextlib import closing
from pathlib import Path

import msgspec

from fdrstream.commands.published import Published
from fdrstream.commands.state import transit
from fdrstream.commands.state.forgetting import check_forgotten_ids
from fdrstream.commands.state.install import Installer, Plan, prepare
from fdrstream.commands.state.past import Past, last_places
from fdrstream.commands.state.positions import Input, Start
from fdrstream.commands.state.retried import retried_for
from fdrstream.commands.state.target import Target, wait_until_stopped
from fdrstream.config.settings import Settings
from fdrstream.errors import Failure, excerpt
from fdrstream.kafka_io.admin import Admin
from fdrstream.state.copies import Origin, digest, read_copy
from fdrstream.terminal import counted, tell

_REBUILD = "Export again, or add the decisions since with `fdrstream state rebuild --from FILE`"


def import_state(path: Path, start: Start | None, settings: Settings) -> None:
    kafka, copy = settings.kafka, read_copy(path)
    origin, engine = copy.origin, transit.engine_of(copy.records, settings)
    chunks = transit.of_copy(origin, settings)
    request = msgspec.msgpack.encode((origin, start, kafka.topics, kafka.partitions))
    name = digest(copy.records, request).hex()
    with closing(Admin(kafka)) as admin:
        if (target := Target(kafka, admin)).was_given(name):
            print(f"group {kafka.group} already has this state")
            return
        if target.has_state or (target := target.once_stopped()).has_state:
            raise Failure(
                f"group {kafka.group} already has state, and an import would replace it. "
                "Import into a new --group"
            )
        source = Input(kafka, admin)
        offsets = source.readable(source.offsets_for(origin, start))
        past = Past(copy, engine, published := Published(kafka, admin))
        _check_current(past, published.name)
        if origin:
            _check_alone(origin, past, source, target, settings, admin)
        check_forgotten_ids(copy, engine, source, offsets, settings)
        layout = prepare(admin, settings)
        to_publish = transit.decide(chunks, engine, settings, layout)
        baselines = past.baselines(source.is_that_of(origin), last_places(engine))
        to_publish += retried_for(origin, kafka, admin)
        plan = Plan(name, engine, baselines, source.progress(layout, offsets, origin), to_publish)
        print("imported", Installer(kafka, admin, layout, target, published).install(plan))
    transit.tell_outcome(to_publish, settings)
    if origin and origin.unread and not source.is_that_of(origin) and start != "exported":
        tell(
            f"up to {counted(origin.unread, 'record')} of the old {origin.input_topic} had not "
            f"been read, from offsets {_spelled(origin.input.offsets)}. See that they reach the "
            "new input"
        )


def _check_current(past: Past, output: str) -> None:
    if past.later:
        raise Failure(
            f"the copy is older than {output}, which has later decisions on "
            f"{counted(len(past.later), 'stream')}, such as {excerpt(min(past.later))}. Those "
            f"tests would be decided twice. {_REBUILD}"
        )
    if past.same_output and (expired := past.first_expired()):
        raise Failure(
            f"the copy may be older than {output}: {expired} were written since, and have "
            "expired. Use a newer copy"
        )


def _check_alone(
    origin: Origin, past: Past, source: Input, target: Target, settings: Settings, admin: Admin
) -> None:
    kafka = settings.kafka
    if past.shares_decisions and origin.group != kafka.group:
        wait_until_stopped(kafka, admin, origin.group)
    read_to = target.own_offsets(source.name).items()
    if (
        origin.group == kafka.group
        and source.is_that_of(origin)
        and any(offset > origin.input.offsets.get(number, 0) for number, offset in read_to)
    ):
        raise Failure(f"the copy is older than the offsets of group {kafka.group}. {_REBUILD}")


def _spelled(offsets: dict[int, int]) -> str:
    return ",".join(f"{number}:{offset}" for number, offset in sorted(offsets.items()))
