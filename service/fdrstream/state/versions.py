"""Format versions. An unknown one is refused, never reset."""

from typing import Any

import msgspec

from fdrstream.errors import Failure, excerpt

FORMAT_VERSION = 1


class DamagedState(Failure):
    """Stored state cannot be trusted, and must not be replaced by a fresh start."""


class _Versioned(msgspec.Struct):
    version: Any = None


_decode_version = msgspec.json.Decoder(_Versioned).decode


def check_version(version: object, what: str, known: int = FORMAT_VERSION) -> None:
    if version != known:
        raise DamagedState(
            f"{what} has state format version {excerpt(version)}, and this release reads version "
            f"{known}: run the release that wrote it, or a later one"
        )


def check_record_version(key: bytes, value: bytes, newest: int = FORMAT_VERSION) -> None:
    try:
        version = _decode_version(value).version
    except (ValueError, RecursionError):
        raise DamagedState(f"the record {excerpt(key)} is in an unknown format") from None
    if version != FORMAT_VERSION:
        check_version(version, f"the record {excerpt(key)}", newest)
