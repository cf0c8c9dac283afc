"""What the dead letters tell a rebuild."""

import re
from collections import defaultdict
from contextlib import ExitStack

from fdrstream.commands.dead_letters.reading import Mailbox
from fdrstream.commands.state.sources import WHOLE_RECORD, Sources, Spot
from fdrstream.config.kafka import KafkaSettings
from fdrstream.engine.engine import Engine
from fdrstream.events.records import Reason
from fdrstream.kafka_io.admin import Admin

_NAME = re.compile(r"stream (.*) was retired")


class Letters:
    def __init__(self, kafka: KafkaSettings, admin: Admin) -> None:
        self.spots: set[Spot] = set()
        # By the stream's name as the detail quotes it, and by partition.
        self._last_as_retired: dict[str, dict[int, Spot]] = defaultdict(dict)
        if not admin.topics([kafka.dead_letter_topic]):
            return
        with ExitStack() as clients:
            for _, _, letter, _ in Mailbox(kafka, admin, clients).letters():
                if (at := letter.source).topic != kafka.input_topic:
                    continue
                spot = Spot(at.partition, at.offset, WHOLE_RECORD if at.item is None else at.item)
                self.spots.add(spot)
                if letter.reason == Reason.RETIRED_STREAM and (
                    named := _NAME.search(letter.detail)
                ):
                    last = self._last_as_retired[named[1]]
                    last[at.partition] = max(spot, last.get(at.partition, spot))

    def retired(self, engine: Engine, sources: Sources) -> list[str]:
        """Streams that had a test refused as retired after their last decision."""

        def is_later(name: str, spot: Spot) -> bool:
            last = sources.last.get((name, spot.partition))
            return spot > last[0] if last else name not in engine.retired

        return [
            name
            for name in engine.streams
            if any(is_later(name, at) for at in self._last_as_retired.get(repr(name), {}).values())
        ]
