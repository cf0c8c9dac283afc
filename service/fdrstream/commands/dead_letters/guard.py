"""The dead letters that must not be published again, or cannot be."""

from collections import Counter
from contextlib import suppress

import msgspec

from fdrstream.commands.dead_letters.reading import Choice, Mailbox, Posted
from fdrstream.config.settings import Settings
from fdrstream.errors import excerpt
from fdrstream.events.records import Event, Reason, Refusal, TopicSource
from fdrstream.kafka_io.letter_format import Letter, Record


class _Sourced(msgspec.Struct):
    source: TopicSource


_decode_source = msgspec.json.Decoder(_Sourced).decode


class Guard:
    """Counts in `left` the letters that it holds back, by cause."""

    def __init__(
        self, settings: Settings, mailbox: Mailbox, choice: Choice, left: Counter[str]
    ) -> None:
        self._topic, self._decoder, self._left = (
            settings.kafka.input_topic,
            settings.decoder(),
            left,
        )
        self._last_record: Record | None = None
        self._its_tests: dict[int | None, Event | Refusal] = {}
        # A letter's record can have been decided after all, as by a new group that read it again.
        self._decided = {posted.origin: set[int | None]() for posted in mailbox.waiting(choice)}
        output = mailbox.span(settings.kafka.output_topic) if self._decided else None
        for batch in mailbox.batches(output):
            for value in batch.values:
                with suppress(ValueError, RecursionError):
                    source = _decode_source(value or b"").source
                    items = self._decided.get((source.partition, source.offset))
                    if items is not None and source.topic == self._topic:
                        items.add(source.item)

    def lets_go(self, posted: Posted) -> bool:
        _, _, letter, carrier = posted
        item, decided = letter.source.item, self._decided.get(posted.origin)
        if letter.source.topic != self._topic:
            why = f"not from {self._topic}"
        elif carrier is None or carrier.record is None or carrier.cut:
            why = "the record was cut, or its letter has expired"
        elif decided and (item is None or item in decided or None in decided):
            why = "decided since"
        elif letter.reason == Reason.CONFLICTING_ID and not self._renamed(letter, carrier.record):
            why = "a second look, which this configuration gives the same stream and id"
        else:
            return True
        self._left[why] += 1
        return False

    def _renamed(self, letter: Letter, record: Record) -> bool:
        """Under its old name it would be tested again, once that had left the window."""
        if record is not self._last_record:
            key, value, headers = self._last_record = record
            decoded = self._decoder.decode([key], [value], [headers])
            self._its_tests = dict(zip(decoded.items, decoded.events, strict=True))
        item = letter.source.item
        # A record that was one test may have become several.
        tests = list(self._its_tests.values()) if item is None else [self._its_tests.get(item)]
        names = [(event.stream, event.id) for event in tests if isinstance(event, Event)]
        return bool(names) and not any(
            excerpt(stream) in letter.detail and excerpt(name) in letter.detail
            for stream, name in names
        )
