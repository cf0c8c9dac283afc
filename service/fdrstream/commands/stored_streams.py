"""What a state topic or a state file holds."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from tqdm import tqdm

from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.state_format import read_retired, read_streams
from fdrstream.engine.stream import Stream, StreamSummary
from fdrstream.engine.views import OpenHypotheses, open_hypotheses
from fdrstream.errors import UsageError
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.state_reader import StateReader
from fdrstream.state.baselines import Baseline, read_baselines
from fdrstream.state.sqlite_file import open_state
from fdrstream.state.stream_records import Retired


class Stored:
    def __init__(self) -> None:
        self.streams: dict[str, StreamSummary] = {}
        self.hypotheses: OpenHypotheses = {}
        self.retired: dict[str, Retired] = {}
        self.baselines: dict[str, Baseline] = {}

    def add(self, streams: list[Stream], records: Mapping[bytes, bytes]) -> None:
        self.streams |= {stream.name: stream.summary() for stream in streams}
        self.hypotheses |= open_hypotheses(streams)
        self.retired |= read_retired(records)
        self.baselines |= read_baselines(records)


def stored_in_file(path: Path) -> Stored:
    if not path.exists():
        raise UsageError(f"there is no state file {path}")
    stored = Stored()
    with open_state(path) as state:
        stored.add(read_streams(records := state.records()), records)
    return stored


def stored_in_topic(kafka: KafkaSettings) -> Stored:
    stored = Stored()
    with closing(Admin(kafka)) as admin, closing(StateReader(kafka, admin)) as reader:
        for home in tqdm(range(reader.topic.size), "state", disable=None, leave=False, delay=0.5):
            stored.add(reader.whole(home), reader.homes.pop(home).records)
    return stored
