"""JSON text: what the strict parser makes of it, and when msgspec may stand in for that.

msgspec is much faster, because it skips what it is not asked for. But it then overlooks faults.
"""

import codecs
import re
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from fdrstream.errors import excerpt
from fdrstream.events.records import Reason, Refusal

MAX_DEPTH = 32
_LONG_NUMBER = 4000  # the strict parser refuses some 4,300 digits
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_ESCAPE = re.compile(rb"\\.")
_STEPS = np.array([(octet in b"{[") - (octet in b"]}") for octet in range(256)], np.int8)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'{}[]"'))


def unwrapped(value: bytes | None) -> bytes:
    if not value:
        return b""
    if value[0] == 0 and len(value) > 5:  # Schema Registry: a zero byte and a schema id
        value = value[5:]
    return value.removeprefix(codecs.BOM_UTF8)


def parse_strictly(text: bytes) -> dict[str, Any] | list[Any] | Refusal:
    if not text.strip():
        return Refusal(Reason.EMPTY_RECORD, "the value is null or empty")
    if (at := _utf8_fault(text)) is not None:
        return Refusal(Reason.NOT_UTF8, f"the value is not UTF-8: byte {at} is {text[at]:#04x}")
    too_deep = Refusal(Reason.TOO_DEEP, f"the value nests deeper than {MAX_DEPTH} levels")
    try:
        payload: dict[str, Any] | list[Any] = from_json(text)
    except ValueError as error:
        if "recursion limit" in str(error):
            return too_deep
        return Refusal(Reason.INVALID_JSON, f"the value is not JSON: {error}")
    if not isinstance(payload, dict | list) or payload == []:
        return not_an_object("the value", payload)
    return too_deep if _brackets(text) > MAX_DEPTH and _depths([text])[0] > MAX_DEPTH else payload


def not_an_object(what: str, value: Any) -> Refusal:
    return Refusal(Reason.INVALID_JSON, f"{what} is not a JSON object: {excerpt(value)}")


def plainly_sound(texts: Sequence[bytes], lengths: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Texts in which msgspec overlooks nothing, as far as a glance at all of them can tell."""
    joined = b"".join(texts)
    # Setting bit 5 turns [ into {.
    brackets = np.flatnonzero(np.frombuffer(joined, np.uint8) | 32 == ord("{"))
    depth_at_most = np.diff(brackets.searchsorted(lengths.cumsum()), prepend=0)
    sound = (lengths > 0) & (lengths <= _LONG_NUMBER) & (depth_at_most <= MAX_DEPTH)
    if not joined.isascii() or b"\\" in joined:
        sound &= list(map(_is_unicode, texts))
    return sound


def sound(texts: Sequence[bytes]) -> list[bool]:
    """The same, looking closer where a glance is not enough."""
    verdicts = plainly_sound(texts, np.fromiter(map(len, texts), np.intp, len(texts)))
    if len(rows := np.flatnonzero(~verdicts)):
        others = [texts[row] for row in rows.tolist()]
        verdicts[rows] = (_depths(others) <= MAX_DEPTH) & list(map(_has_sound_tokens, others))
    return cast(list[bool], verdicts.tolist())


def _has_sound_tokens(text: bytes) -> bool:
    if len(text) > _LONG_NUMBER and b"0" * _LONG_NUMBER in text.translate(_DIGITS_AS_ZERO):
        return False
    return bool(text) and _is_unicode(text)


def _is_unicode(text: bytes) -> bool:
    if not text.isascii() and _utf8_fault(text) is not None:
        return False
    return b"\\" not in text or b"\\ud" not in text.lower()


def _utf8_fault(text: bytes) -> int | None:
    try:
        text.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _brackets(text: bytes) -> int:
    return text.count(b"{") + text.count(b"[")


def _depths(texts: list[bytes]) -> NDArray[np.intp]:
    """How deep each text nests, if it is JSON."""
    unescaped = (_ESCAPE.sub(b"", text) if b"\\" in text else text for text in texts)
    marks = b"".join([b"\n" + text.translate(None, _NOT_STRUCTURE) for text in unescaped])
    octets = np.frombuffer(marks, np.uint8)
    at = np.flatnonzero(octets != ord('"'))
    octets, quotes_before = octets[at], at - np.arange(len(at))
    starts = np.flatnonzero(octets == ord("\n"))
    quotes_before -= np.repeat(quotes_before[starts], np.diff(starts, append=len(at)))
    depth = np.cumsum(np.where(quotes_before & 1, 0, _STEPS[octets]))
    return cast(NDArray[np.intp], np.maximum.reduceat(depth, starts) - depth[starts])
