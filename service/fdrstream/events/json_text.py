"""JSON text: what the strict parser makes of it, and when msgspec may stand in for that.

msgspec is much faster, because it skips what it is not asked for. But it then overlooks faults.
"""

import codecs
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from fdrstream.errors import excerpt
from fdrstream.events.records import Reason, Refusal

MAX_DEPTH = 32
_LONG_NUMBER = 4000  # the strict parser refuses some 4,300 digits
_DIGITS_AS_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_ONE_KIND = bytes.maketrans(b"[]", b"{}")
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
    return too_deep if _brackets(text) > MAX_DEPTH and _nests_too_deep(text) else payload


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


def is_sound(text: bytes) -> bool:
    """The same for one text of any size."""
    if len(text) > _LONG_NUMBER and b"0" * _LONG_NUMBER in text.translate(_DIGITS_AS_ZERO):
        return False
    return bool(text) and _is_unicode(text) and not _nests_too_deep(text)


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


def _nests_too_deep(text: bytes) -> bool:
    if b"\\" in text:
        text = re.sub(rb"\\.", b"", text)
    structure = text.translate(_ONE_KIND, _NOT_STRUCTURE).replace(b'""', b"")
    if b'"' in structure:  # brackets inside strings
        structure = b"".join(structure.split(b'"')[::2])
    for _ in range(MAX_DEPTH):
        structure = structure.replace(b"{}", b"")  # the innermost level
        if not structure:
            return False
    return True
