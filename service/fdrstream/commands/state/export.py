"""`state export`: a group's state and positions, as a file."""

from contextlib import closing
from pathlib import Path

from fdrstream.commands.state.retried import read_retried
from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure, UsageError
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.snapshot import Snapshot, take_snapshot
from fdrstream.state.copies import Origin, check_replaceable, digest, write_copy
from fdrstream.state.manifest import Progress
from fdrstream.state.versions import DamagedState
from fdrstream.terminal import counted, tell


def export_state(path: Path, kafka: KafkaSettings) -> None:
    if not path.parent.is_dir():
        raise UsageError(f"there is no folder {path.parent}")
    check_replaceable(path)
    with closing(Admin(kafka)) as admin:
        output, retried = _output_so_far(kafka, admin), read_retried(kafka, admin)
        snapshot = take_snapshot(kafka, admin)
        if read_retried(kafka, admin) != retried:
            raise Failure("dead letters are being published again; export when that has finished")
        progress = _joined_progress(snapshot)
        topics = admin.topics([snapshot.input_topic, kafka.dead_letter_topic])
        source, letters = topics.get(snapshot.input_topic), topics.get(kafka.dead_letter_topic)
        ends = admin.offsets(source.partitions(), "end") if source else {}
    unread = sum(max(0, end - progress.offsets.get(at[1], 0)) for at, end in ends.items())
    records, manifests = snapshot.records, snapshot.manifests
    origin = Origin(
        group=kafka.group,
        homes=len(manifests),
        input_topic=snapshot.input_topic,
        input=progress,
        unread=unread,
        output=output,
        transit=[(bundle.home, bundle.value) for bundle in snapshot.transit],
        dead_letter_id=letters.id if letters else "",
        retried=retried,
        digest=digest(records),
    )
    write_copy(path, records, origin)
    streams, tests = sum(m.streams for m in manifests), sum(m.tests for m in manifests)
    print(f"exported {counted(streams, 'stream')} with {counted(tests, 'test')} to {path}")
    if unread:
        print(f"{snapshot.input_topic} had up to {counted(unread, 'record')} still unread")


def _output_so_far(kafka: KafkaSettings, admin: Admin) -> Progress:
    if (topic := admin.topics([kafka.output_topic]).get(kafka.output_topic)) is None:
        tell(f"there is no {kafka.output_topic}, so a rebuild from this copy needs every decision")
        return Progress("", {})
    stable = admin.offsets(topic.partitions(), "stable")
    return Progress(topic.id, {at[1]: offset for at, offset in stable.items()})


def _joined_progress(snapshot: Snapshot) -> Progress:
    name = snapshot.input_topic
    parts = [manifest.inputs[name] for manifest in snapshot.manifests if name in manifest.inputs]
    if len({part.topic_id for part in parts}) != 1:
        raise DamagedState(f"the homes have read different topics called {name}")
    joined = Progress(parts[0].topic_id, {})
    for part in parts:
        joined.offsets |= part.offsets
        joined.epochs |= part.epochs
    return joined
