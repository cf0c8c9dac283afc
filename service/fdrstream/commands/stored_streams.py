"""`streams`: what a state topic or a state file holds."""

from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.state_format import read_streams
from fdrstream.engine.stream import StreamSummary
from fdrstream.errors import UsageError
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.state_reader import StateReader
from fdrstream.state.sqlite_file import open_state
from fdrstream.terminal import table


def _summaries(records: dict[bytes, bytes]) -> list[StreamSummary]:
    return [stream.summary() for stream in read_streams(records)]


def streams_in_file(path: Path) -> list[StreamSummary]:
    if not path.exists():
        raise UsageError(f"there is no state file {path}")
    with open_state(path) as state:
        return _summaries(state.records())


def streams_in_topic(kafka: KafkaSettings) -> list[StreamSummary]:
    with closing(Admin(kafka)) as admin, closing(StateReader(kafka, admin)) as reader:
        streams = []
        for home in tqdm(range(reader.topic.size), "state", disable=None, leave=False, delay=0.5):
            streams += reader.whole(home)
            del reader.homes[home]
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
