"""The bytes of a file or pipe, and the kind of file that they start."""

import gzip
import io
import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from itertools import chain
from types import ModuleType
from typing import IO, Literal, cast

from tqdm import tqdm

from fdrstream.errors import UsageError
from fdrstream.files.input_file import UnreadableFile

_CHUNK_BYTES = 512 << 10  # some 16,000 rows: the engine is quickest when each stream has a run
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls), or one with a password",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"ARROW1": "an Arrow or Feather file",
}
SUPPORTED = "give CSV, TSV, JSON, .xlsx or Parquet, plain or gzipped"


def from_extra(module: str, purpose: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise UsageError(f"{purpose} needs {module}: pip install 'fdrstream[tables]'") from None


class Source:
    """Whatever it opens is closed with `stack`."""

    def __init__(self, path: str, stack: ExitStack) -> None:
        try:
            raw = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        self._raw, self._stack = cast(io.BufferedReader, raw), stack
        status = os.fstat(raw.fileno())
        self._size = status.st_size if stat.S_ISREG(status.st_mode) else None
        self._zipped = self._raw.peek(2)[:1] == b"\x1f"
        rest, self.start = self._read(), b""
        while len(self.start) < 4 and (more := next(rest, b"")):
            self.start += more
        self.chunks = chain([self.start], rest)  # as they arrive

    def kind(self) -> Literal["text", "workbook", "parquet"]:
        for magic, kind in _UNSUPPORTED.items():
            if self.start.startswith(magic):
                raise UnreadableFile(f"is {kind}; {SUPPORTED}")
        if self.start.startswith(b"PK\3\4"):
            return "workbook"
        return "parquet" if self.start.startswith((b"PAR1\x15", b"PAR1\0")) else "text"

    def whole(self) -> IO[bytes]:
        """For the formats that keep their table of contents at the end."""
        if self._size is not None and not self._zipped:
            self._raw.seek(0)
            return self._raw
        copy = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self.chunks)
        copy.seek(0)
        return copy

    def _read(self) -> Iterator[bytes]:
        bar = tqdm(
            total=self._size, unit="B", unit_scale=True, disable=None, leave=False, delay=0.5
        )
        self._stack.enter_context(bar)
        read = gzip.GzipFile(fileobj=self._raw).read if self._zipped else self._raw.read1
        try:
            while chunk := read(_CHUNK_BYTES):
                bar.update(self._raw.tell() - bar.n if self._size else len(chunk))
                yield chunk
        except (OSError, EOFError, zlib.error) as error:
            raise UnreadableFile(f"is damaged or cut short: {error}") from None
