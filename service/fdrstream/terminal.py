"""Text for people: messages on standard error, and tables."""

import sys
from collections.abc import Sequence

from tqdm import tqdm


def printable(text: str) -> str:
    """Users' text cannot start a new line or steer the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def tell(*lines: str) -> None:
    """To standard error, clear of any progress bar."""
    if lines:
        tqdm.write("\n".join(map(printable, lines)), file=sys.stderr)


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def table(titles: Sequence[str], rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> str:
    cells = [[printable(cell) for cell in row] for row in (titles, *rows)]
    widths = [min(60, max(map(len, column))) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if number in left else cell.rjust(width)
            for number, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
