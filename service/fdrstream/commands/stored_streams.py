"""`streams`: what a state topic or a state file holds."""

from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.state_format import read_streams
from fdrstream.engine.stream import StreamSummary
from fdrstream.errors import UsageError
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.serve.shard import latest_values
from fdrstream.state.manifest import MANIFEST_KEY
from fdrstream.state.sqlite_file import open_state
from fdrstream.terminal import table


def _summaries(records: dict[bytes, bytes]) -> list[StreamSummary]:
    return [stream.summary() for stream in read_streams(records)]


def streams_in_file(path: Path) -> list[StreamSummary]:
    if not path.exists():
        raise UsageError(f"there is no state file {path}")
    with open_state(path) as state:
        return _summaries(state.records())


def streams_in_topic(kafka: KafkaSettings) -> list[StreamSummary] | None:
    """None if the group has no state topic."""
    with closing(Admin(kafka)) as admin, closing(LogReader(kafka)) as reader:
        topic = admin.topics([kafka.state_topic]).get(kafka.state_topic)
        if topic is None:
            return None
        streams = []
        for at in tqdm(topic.partitions(), "state", disable=None, leave=False, delay=0.5):
            starts, ends = admin.offsets([at], "start"), admin.settled_offsets([at])
            records = latest_values(reader.read(starts, ends))
            records.pop(MANIFEST_KEY, None)
            streams += _summaries(records)
        return streams


def streams_table(streams: list[StreamSummary]) -> str:
    titles = ["stream", "procedure", "alpha", "tests", "discoveries", "next level", "est. FDP"]
    rows = [
        [
            *(s.stream, s.policy.procedure, f"{s.policy.alpha:g}", str(s.tests)),
            *(str(s.discoveries), f"{s.next_level:.3g}", f"{s.estimated_fdp:.3g}"),
        ]
        for s in streams
    ]
    return table(titles, rows, left=(0, 1))
