"""From bytes to lines of text: encodings and line ends."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fdrstream.errors import excerpt
from fdrstream.files.code_pages import decoded, likely_code_page
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Headers are mostly ASCII, so wide encodings show by their zero bytes.
_WIDE = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
# Bytes that are not UTF-8 are kept, as lone surrogates, until it is known whether they matter.
_UNDECODED = re.compile("[\udc80-\udcff]")


class Lines(NamedTuple):
    first: int  # the number of the first line
    lines: list[str]  # each with its line end


def has_undecoded_bytes(text: str) -> bool:
    return not text.isascii() and _UNDECODED.search(text) is not None


def original_bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def mixed_encodings(line: int, text: str) -> UnreadableFile:
    return UnreadableFile(
        f"line {line}: {original_bytes(text)[:60]!r} is not UTF-8, as the file was taken to be. "
        "Save all of it as UTF-8, or name its encoding with --encoding"
    )


class Text:
    """Text is UTF-8, unless its first lines that are not ASCII show a code page."""

    def __init__(self, source: Source, encoding: str | None, max_line: int) -> None:
        marked = next((name for mark, name in _MARKS if source.start.startswith(mark)), None)
        wide = _WIDE.get("".join("x" if byte else "0" for byte in source.start[:4]))
        self._encoding = marked or encoding or wide or "utf-8"
        self._is_settled = bool(marked or encoding or wide)
        self._code_page: str | None = None
        self.description = self._encoding.removesuffix("-sig")
        self.on_assuming: Callable[[str], None] = lambda description: None
        # In groups of what has arrived, so that a pipe is answered as it is fed.
        self.groups = map(self._in_code_page, _split(self._decode(source.chunks), max_line))

    def _decode(self, chunks: Iterator[bytes]) -> Iterator[str]:
        errors = "surrogateescape" if self._encoding.startswith("utf-8") else "strict"
        characters = codecs.getincrementaldecoder(self._encoding)(errors)
        decoder = io.IncrementalNewlineDecoder(characters, True)
        try:
            yield from map(decoder.decode, chunks)
            yield decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise UnreadableFile(f"is not valid {self._encoding}: {error}") from None

    def _in_code_page(self, group: Lines) -> Lines:
        first, lines = group
        if (self._is_settled and not self._code_page) or all(map(str.isascii, lines)):
            return group
        foreign = [n for n, line in enumerate(lines) if has_undecoded_bytes(line)]
        if not self._is_settled:
            self._is_settled = True
            if 2 * len(foreign) > sum(not line.isascii() for line in lines):
                self._assume(first + foreign[0], [original_bytes(lines[n]) for n in foreign[:200]])
        # A line that is valid UTF-8 is so on purpose: files of both kinds get joined.
        if self._code_page:
            for n in foreign:
                lines[n] = decoded(lines[n], self._code_page)
        return group

    def _assume(self, line: int, sample: list[bytes]) -> None:
        self._code_page = likely_code_page(b"".join(text[:1000] for text in sample))
        text = sample[0].decode(self._code_page, "replace")
        word = next(iter(re.findall(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)), "")
        self.description = (
            f"{self._code_page} assumed (line {line} has {excerpt(word)}; if not, use --encoding)"
        )
        self.on_assuming(self.description)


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
