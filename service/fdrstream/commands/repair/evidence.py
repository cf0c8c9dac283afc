"""Whether one of our transactions was committed, when its coordinator no longer says.

What was aborted is done again. So if the committed state has passed a transaction's first record,
and no later record does the same work, that transaction was committed.
"""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property

import msgspec

from fdrstream.engine.views import read_views
from fdrstream.events.records import Decision
from fdrstream.kafka_io.open_transactions import OpenTransaction, TransactionAdmin
from fdrstream.kafka_io.partitioning import Placement
from fdrstream.kafka_io.state_reader import StateReader
from fdrstream.state.bundles import Bundle, read_bundle
from fdrstream.state.home_log import HomeLog
from fdrstream.state.manifest import MANIFEST_KEY, Manifest, commit_number
from fdrstream.state.stream_records import is_id_page
from fdrstream.state.versions import DamagedState

Records = Iterator[tuple[bytes | None, bytes | None]]
_decode_decision = msgspec.json.Decoder(Decision).decode


class Evidence:
    def __init__(self, admin: TransactionAdmin) -> None:
        self._admin, self._kafka = admin, admin.settings

    @cached_property
    def _homes(self) -> dict[int, HomeLog]:
        with closing(StateReader(self._kafka, self._admin, lambda k: not is_id_page(k))) as reader:
            reader.catch_up(wait=False)
            return reader.homes

    def was_committed(self, transaction: OpenTransaction) -> bool:
        topic, number = transaction.partition
        check = {
            self._kafka.state_topic: self._offsets_went_with,
            self._kafka.output_topic: self._state_counts_decision,
            self._kafka.repartition_topic: self._state_passed_rerouting,
        }.get(topic)
        # The state is read first: whatever it counts is then in the part of the log that is read.
        if check is None or not self._homes:
            return False
        try:
            return check(number, self._admin.raw_records(transaction.partition, transaction.start))
        except (ValueError, RecursionError, DamagedState):
            return False  # not a record of ours

    def _offsets_went_with(self, home: int, records: Records) -> bool:
        manifests = (Manifest.parse(v) for key, v in records if key == MANIFEST_KEY and v)
        commits = [manifest.commits for manifest in manifests]
        note = self._admin.offset_notes().get((self._kafka.repartition_topic, home), "")
        return (
            bool(commits) and commits == sorted(set(commits)) and commits[-1] == commit_number(note)
        )

    def _state_counts_decision(self, number: int, records: Records) -> bool:
        key, value = next(records, (None, None))
        first, output = _decode_decision(value or b""), self._kafka.output_topic
        # After partitions were added, a second decision would be in another one.
        if Placement(self._admin.topics([output])[output].size)[first.stream] != number:
            return False
        streams = (it for home in self._homes.values() for it in read_views(home.records)[0])
        stored = next((it for it in streams if it.stream == first.stream), None)
        if stored is None or stored.records < first.serial:
            return False
        later = (_decode_decision(value or b"") for its_key, value in records if its_key == key)
        return all(decision.serial != first.serial for decision in later)

    def _state_passed_rerouting(self, number: int, records: Records) -> bool:
        contents = (read_bundle(value, "a record") for _, value in records)
        if not isinstance(first := next(contents, None), Bundle):
            return False
        read_to = [
            home.manifest.inputs[first.topic].offsets.get(first.partition, 0)
            for home in self._homes.values()
            if home.manifest and first.topic in home.manifest.inputs
        ]
        return max(read_to, default=0) > first.offsets[0] and not any(
            isinstance(later, Bundle)
            and (later.topic, later.partition) == (first.topic, first.partition)
            and first.offsets[0] in later.offsets
            for later in contents
        )
