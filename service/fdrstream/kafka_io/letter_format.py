"""A dead letter: the record as it came, and headers that say where from and what is wrong."""

from typing import NamedTuple

from fdrstream.events.records import TopicSource
from fdrstream.kafka_io.headers import Headers, pack, within

_PREFIX = "fdrstream."
_DETAIL_BYTES = 600
# A batch's header, a record's framing, and the headers that mark a cut.
_FRAMING_BYTES = 192

Record = tuple[bytes | None, bytes | None, Headers]


class Letter(NamedTuple):
    reason: str
    detail: str
    source: TopicSource
    numbering: str  # of the source's item
    # None if the letter of an earlier item of the same record carries it.
    record: Record | None
    cut: bool = False  # found when it is read

    def write(self, max_bytes: int) -> Record:
        source = self.source
        fields: dict[str, object] = {
            "reason": self.reason,
            "detail": self.detail.encode()[:_DETAIL_BYTES].decode(errors="ignore"),
            "topic": source.topic,
            "partition": source.partition,
            "offset": source.offset,
        }
        if source.item is not None:
            fields |= {"item": source.item, "item_of": self.numbering}
        if self.record is None:
            return None, None, _ours(fields | {"record": "earlier"})
        key, value, theirs = self.record
        theirs = [header for header in theirs if not header[0].startswith(_PREFIX)]
        room = max_bytes - _FRAMING_BYTES - len(pack(_ours(fields)))
        size = len(key or b"") + len(value or b"")
        kept = theirs and within(theirs, room - size)
        if len(kept) < len(theirs):
            fields["headers_dropped"] = len(theirs) - len(kept)
        if size > room:
            fields["cut"] = size
            key = key and key[: room // 2]
            value = value and value[: room - len(key or b"")]
        return key, value, _ours(fields) + kept


def _ours(fields: dict[str, object]) -> Headers:
    return [(_PREFIX + name, str(value).encode()) for name, value in fields.items()]


def read_letter(key: bytes | None, value: bytes | None, headers: Headers) -> Letter | None:
    """None for a record that is no dead letter."""
    ours = {
        name.removeprefix(_PREFIX): (text or b"").decode(errors="replace")
        for name, text in headers
        if name.startswith(_PREFIX)
    }
    theirs = [header for header in headers if not header[0].startswith(_PREFIX)]
    try:
        item = _position(ours["item"]) if "item" in ours else None
        place = _position(ours["partition"]), _position(ours["offset"])
        return Letter(
            ours["reason"],
            ours["detail"],
            TopicSource(ours["topic"], *place, item),
            ours.get("item_of", ""),
            None if "record" in ours else (key, value, theirs),
            "cut" in ours,
        )
    except (KeyError, ValueError):
        return None


def _position(text: str) -> int:
    if not 0 <= (number := int(text)) < 2**63:
        raise ValueError(text)
    return number
