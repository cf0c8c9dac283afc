"""Records as the decoder sees them: JSON text, whatever the format, beside key and headers."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

from fdrstream.errors import excerpt
from fdrstream.events.json_text import parse_strictly, unwrapped
from fdrstream.events.paths import HEADERS, Path, follow
from fdrstream.events.records import Reason, Refusal
from fdrstream.events.registry.codecs import Codecs
from fdrstream.events.registry.framing import framing_hint

Column = Sequence[bytes | None]
HeaderColumn = Sequence[Sequence[tuple[str, bytes | None]]]


@dataclass
class Incoming:
    keys: Column
    values: Column
    headers: HeaderColumn | None
    texts: Sequence[bytes]
    refused: dict[int, Refusal]  # by a codec
    codecs: Codecs | None
    max_bytes: int

    @classmethod
    def of(
        cls,
        keys: Column,
        values: Column,
        headers: HeaderColumn | None,
        codecs: Codecs | None,
        max_bytes: int,
    ) -> Self:
        texts, refused = codecs.values(values, headers, max_bytes) if codecs else (values, {})
        if not _all_open_with_a_brace(texts):
            texts = list(map(unwrapped, texts))
        return cls(keys, values, headers, cast(Sequence[bytes], texts), refused, codecs, max_bytes)

    def pick(self, rows: list[int]) -> "Incoming":
        return Incoming(
            [self.keys[row] for row in rows],
            [self.values[row] for row in rows],
            self.headers and [self.headers[row] for row in rows],
            [self.texts[row] for row in rows],
            {at: self.refused[row] for at, row in enumerate(rows) if row in self.refused},
            self.codecs,
            self.max_bytes,
        )

    def headers_of(self, row: int) -> Sequence[tuple[str, bytes | None]]:
        return self.headers[row] if self.headers else ()

    def key_text(self, row: int) -> str | Refusal:
        key = self.keys[row]
        if key and self.codecs:
            decoded = self.codecs.key(key, self.headers_of(row), self.max_bytes)
            if isinstance(decoded, Refusal):
                return decoded
            key = decoded
        if key and key[0]:  # a leading zero byte marks a binary key
            try:
                return key.decode()
            except UnicodeDecodeError:
                pass
        key = self.keys[row]
        cause = f"the key {excerpt(key)} is not a name" if key else "the record has no key"
        cause += self.hint(key, row, "key")
        return Refusal(Reason.MISSING_STREAM, f"stream is absent or empty, and {cause}")

    def hint(self, data: bytes | None, row: int, part: Any = "value") -> str:
        return framing_hint(data, self.headers_of(row), part)

    def outside(self, path: Path) -> list[Any]:
        """What a path into the key or the headers finds in each record."""
        rows = range(len(self.keys))
        if path.steps[0] == HEADERS:
            name = path.text.removeprefix(f"{HEADERS}.")
            return [_text(dict(self.headers_of(row)).get(name)) for row in rows]
        keys = list(map(self.key_text, rows))
        for row, key in enumerate(keys):
            if isinstance(key, Refusal) and key.reason is not Reason.MISSING_STREAM:
                self.refused.setdefault(row, key)
        texts = [key if isinstance(key, str) else None for key in keys]
        return follow(list(map(_json, texts)), path.steps[1:]) if path.steps[1:] else texts


def _all_open_with_a_brace(texts: Any) -> bool:
    try:
        return bool(min(texts, default=b"{") >= b"{" and max(texts, default=b"{") < b"|")
    except TypeError:  # a null
        return False


def _text(value: bytes | None) -> str | None:
    try:
        return value.decode() if value else None
    except UnicodeDecodeError:
        return None


def _json(key: str | None) -> Any:
    """Decimals stay text, as names need, and the model reads numbers from that."""
    if key and isinstance(parse_strictly(key.encode()), dict | list):
        return json.loads(key, parse_float=str)
    return None
