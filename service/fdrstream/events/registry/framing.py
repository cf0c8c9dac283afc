"""Where a record names its schema: in a prefix, or in headers."""

from collections.abc import Sequence
from typing import Literal, NamedTuple
from uuid import UUID

from fdrstream.events.records import Reason, Refusal

Headers = Sequence[tuple[str, bytes | None]]
Part = Literal["key", "value"]

# Confluent's prefix, by its first byte: then a 4-byte id, or a 16-byte GUID.
PREFIX_BYTES = {b"\0": 5, b"\1": 17}
_GLUE_STARTS, _GLUE_BYTES = (b"\3\0", b"\3\5"), 18
_MESSAGE_HEADER = {"value": "apicurio.protobuf.type", "key": "apicurio.protobuf.type.key"}


class SchemaId(NamedTuple):
    kind: Literal["id", "GUID", "global id"]
    value: int | UUID

    def __str__(self) -> str:
        return f"schema {self.kind} {self.value}"


class Frame(NamedTuple):
    """A record's first `skip` bytes are the prefix.

    A Protobuf schema has many messages. Indexes that choose one follow the prefix, unless headers
    give `message`, as the same indexes or as a name.
    """

    schema: SchemaId
    skip: int
    message: bytes | str | None = None


def frame_in_prefix(data: bytes) -> Frame | None:
    size = PREFIX_BYTES.get(data[:1])
    if size is None or len(data) < size:
        return None
    if data[0]:
        return Frame(SchemaId("GUID", UUID(bytes=data[1:size])), size)
    return Frame(SchemaId("id", int.from_bytes(data[1:size])), size)


def frame_in_headers(headers: Headers, part: Part) -> Frame | Refusal | None:
    found = dict(headers)  # the last of a name counts
    if (mark := found.get(name := f"__{part}_schema_id")) is not None:
        frame = frame_in_prefix(mark)
        return Frame(frame.schema, 0, mark[frame.skip :]) if frame else _damaged(name)
    for suffix in "contentId", "globalId":
        if (mark := found.get(name := f"apicurio.{part}.{suffix}")) is None:
            continue
        if len(mark) not in (4, 8):
            return _damaged(name)
        if (found.get(f"apicurio.{part}.encoding") or b"").upper() == b"JSON":
            return Refusal(Reason.UNDECODABLE, f"the {part} is in Avro's JSON encoding, not binary")
        # Apicurio's content ids are the ids of its Confluent API.
        schema = SchemaId("id" if suffix == "contentId" else "global id", int.from_bytes(mark))
        return Frame(schema, 0, (found.get(_MESSAGE_HEADER[part]) or b"").decode(errors="replace"))
    return None


def _damaged(header: str) -> Refusal:
    return Refusal(Reason.UNDECODABLE, f"the header {header} holds no schema id")


def framing_hint(data: bytes | None, headers: Headers | None, part: Part = "value") -> str:
    """A clause for the dead letter of a record that was not JSON, or whose key was no name."""
    if data is None:
        return ""
    if frame_in_prefix(data) or frame_in_headers(headers or (), part):
        return f"; the {part} looks like Avro or Protobuf, which are decoded if registry.url is set"
    if data.startswith(_GLUE_STARTS) and len(data) >= _GLUE_BYTES:
        return f"; the {part} looks like Avro or Protobuf from AWS Glue, whose registry is not read"
    return ""
