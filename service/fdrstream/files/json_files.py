"""From text to records: JSON Lines, a JSON array, or objects printed over many lines."""

import json
import re
from collections.abc import Iterable, Iterator

from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.rows import Rows
from fdrstream.files.text import Lines, original_bytes

_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
# Numbers stay text, so that no size of them is an error here.
_scan = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode
# An array, or an object that goes on past its first line.
_OVER_LINES = re.compile(r'\[\s*[{\]]|\{\s*\n|\{.*,\s*\n\s*"')
_ARRAY_LINES = re.compile(r"\[.*\][ \t]*\n\s*[\[{]")
_LINE = re.compile(r'^[ \t]*\{[ \t]*"', re.MULTILINE)
LINES, OBJECTS = "JSON Lines", "JSON"


def json_format(start: str, has_header: bool) -> str | None:
    """By a file's first lines. A table may hold JSON too, and JSON Lines may start with junk."""
    if _OVER_LINES.match(start):
        return LINES if _ARRAY_LINES.match(start) else OBJECTS
    return LINES if (_LINE.match if has_header else _LINE.search)(start) else None


def read_json_lines(groups: Iterable[Lines]) -> Iterator[Rows]:
    """A broken line is one broken record, and the next line is read as usual."""
    in_long_line = False
    for first, lines in groups:
        rows = Rows([], [])
        for number, line in enumerate(lines[in_long_line:], first + in_long_line):
            if text := line.strip():
                rows.lines.append(number)
                rows.values.append(original_bytes(text))
        # Its first piece is over the limit already, and stands for all of it.
        in_long_line = not lines[-1].endswith("\n")
        yield rows


def read_json_objects(groups: Iterable[Lines], max_record_bytes: int) -> Iterator[Rows]:
    """Without line ends to go by, nothing after a fault of syntax can be trusted."""
    text, line, fault = "", 1, ""
    depth = 0
    for _, lines in groups:
        text += "".join(lines)
        rows, at = Rows([], []), 0
        while True:
            gap = _BETWEEN_OBJECTS.match(text, at)[0]  # type: ignore[index]
            at, line = at + len(gap), line + gap.count("\n")
            depth += gap.count("[") - gap.count("]")
            try:
                end = _scan(text, at)[1]
            except json.JSONDecodeError as error:  # or the object has not all arrived yet
                fault = f"line {line + text.count(chr(10), at, error.pos)}: {error.msg}"
                break
            except RecursionError:
                raise UnreadableFile(f"line {line}: the JSON nests too deeply") from None
            rows.lines.append(line)
            rows.values.append(original_bytes(text[at:end]))
            at, line = end, line + text.count("\n", at, end)
        text = text[at:]
        if len(text) > 2 * max_record_bytes:
            raise UnreadableFile(
                f"is not valid JSON, or has an oversized record, at {fault}. "
                "Give one object per test"
            )
        yield rows
    if text or depth:
        raise UnreadableFile(f"is not valid JSON at {fault}" if text else "is cut short: no ]")
