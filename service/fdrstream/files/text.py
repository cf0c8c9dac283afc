"""From a file or pipe to lines of text: compression, encoding and line ends."""

import codecs
import gzip
import io
import os
import re
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, NamedTuple, cast

import charset_normalizer
from tqdm import tqdm

from fdrstream.errors import Failure, UsageError

_CHUNK_BYTES = 128 << 10  # a few thousand rows, which stay in the processor's cache
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\3\4": "a ZIP archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
# Bytes that are not UTF-8 are kept, as lone surrogates, until it is known whether they matter.
_UNDECODED = re.compile("[\udc80-\udcff]")


class UnreadableFile(Failure):
    """The message goes on from the file's name."""


class Lines(NamedTuple):
    first: int  # the number of the first line
    lines: list[str]  # each with its line end


def has_undecoded_bytes(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def original_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def wrong_encoding(line: int, text: str, sample: str) -> UnreadableFile:
    """A code page cannot be told for sure, and a wrong guess would rename streams and ids."""
    guesses = charset_normalizer.from_bytes(original_bytes(sample))
    likely = [name for match in guesses for name in match.could_be_from_charset]
    guess = "cp1252" if "cp1252" in likely or not likely else likely[0]
    return UnreadableFile(
        f"line {line}: {original_bytes(text)[:60]!r} is not UTF-8. Save the file as UTF-8, or "
        f"name its encoding, perhaps --encoding {guess}"
    )


@contextmanager
def open_lines(path: str, encoding: str | None, max_line: int) -> Iterator[Iterator[Lines]]:
    """Lines in groups of what has arrived, so that a pipe is answered as it is fed."""
    with ExitStack() as stack:
        try:
            raw = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        yield _split(_decode(_chunks(raw, stack), encoding), max_line)


def _chunks(raw: BinaryIO, stack: ExitStack) -> Iterator[bytes]:
    status = os.fstat(raw.fileno())
    size = status.st_size if stat.S_ISREG(status.st_mode) else None
    bar = tqdm(total=size, unit="B", unit_scale=True, disable=None, leave=False, delay=0.5)
    stack.enter_context(bar)
    source = cast(io.BufferedReader, raw)
    zipped = source.peek(2)[:1] == b"\x1f"
    read = gzip.GzipFile(fileobj=source).read if zipped else source.read1
    try:
        while chunk := read(_CHUNK_BYTES):
            bar.update(source.tell() - bar.n if size else len(chunk))
            yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise UnreadableFile(f"is damaged or cut short: {error}") from None


def _decode(chunks: Iterator[bytes], encoding: str | None) -> Iterator[str]:
    chunk = b""
    while len(chunk) < 4 and (more := next(chunks, b"")):
        chunk += more
    for magic, kind in _NOT_TEXT.items():
        if chunk.startswith(magic):
            raise UnreadableFile(f"is {kind}; give CSV, TSV or JSON, plain or gzipped")
    encoding = _marked_encoding(chunk) or encoding or _unmarked_encoding(chunk)
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    try:
        while chunk:
            yield decoder.decode(chunk)
            chunk = next(chunks, b"")
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise UnreadableFile(f"is not valid {encoding}: {error}") from None


def _marked_encoding(start: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)


def _unmarked_encoding(start: bytes) -> str:
    """Headers are mostly ASCII, so wide encodings show by their zero bytes."""
    wide = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
    return wide.get("".join("x" if byte else "0" for byte in start[:4]), "utf-8")


def _split(texts: Iterator[str], max_line: int) -> Iterator[Lines]:
    """A line longer than `max_line` comes in pieces, all but the last without a line end."""
    number, rest = 1, ""
    for text in texts:
        # A mark in mid-file is left by joining files; Ctrl-Z ends files from DOS.
        text = (rest + text).replace("\n\ufeff", "\n").removeprefix("\ufeff")
        lines = io.StringIO(text).readlines()
        rest = lines.pop() if lines and lines[-1][-1] != "\n" else ""
        if lines:
            yield Lines(number, lines)
            number += len(lines)
        if len(rest) > max_line:
            yield Lines(number, [rest])
            rest = ""
    if rest := rest.rstrip("\x1a\0"):
        yield Lines(number, [rest + "\n"])
