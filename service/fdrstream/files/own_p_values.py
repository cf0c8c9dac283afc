"""Which column, if any, holds the file's own p-values. Where that is in doubt, the user says."""

from collections.abc import Callable, Sequence
from typing import Any

from fdrstream.errors import excerpt
from fdrstream.files.input_file import UnreadableFile
from fdrstream.files.numbers import is_missing, roughly
from fdrstream.files.titles import Likeness, Scale, likeness, says_minus

Sample = Callable[[int], Sequence[Any]]  # the first cells of the column at a position
MINUS_LOG10_P = "neg_log10_p"  # for --map, beside the event fields


def find_p_values(titles: dict[int, str], sample: Sample) -> int | None:
    """`titles` are those that no other field has taken, by position."""
    exact = [at for at, title in titles.items() if title == "p_value"]
    likely = exact or [at for at, title in titles.items() if _could_be(title, sample, at)]
    # Beside p itself, its logarithm says nothing new.
    logs = [at for at in likely if likeness(titles[at]) in (Likeness.LOG10, Likeness.LOG)]
    likely = [at for at in likely if at not in logs] or logs
    if not likely:
        return None
    title = titles[likely[0]]
    if len(likely) > 1:
        raise UnreadableFile(
            f"has two columns for p_value: {excerpt(title)} and {excerpt(titles[likely[1]])}. "
            "Name the one to test with --map p_value=COLUMN"
        )
    if likeness(title) is Likeness.VAGUE:
        raise UnreadableFile(
            f"has a column {excerpt(title)} that looks like a p-value. Test it with "
            f"--map {excerpt(f'p_value={title}')}, or leave it out with --map p_value="
        )
    if not exact and scale_of(title, sample(likely[0])) is Scale.PLAIN:
        _check_range(title, sample(likely[0]))
    return likely[0]


def scale_of(title: str, cells: Sequence[Any]) -> Scale:
    kind = likeness(title)
    if kind is Likeness.LOG:
        raise UnreadableFile(
            f"has a column {excerpt(title)} that looks like the logarithm of a p-value, to an "
            f"unknown base. If it is -log10 p, say --map {excerpt(f'{MINUS_LOG10_P}={title}')}; "
            "leave it out with --map p_value="
        )
    if kind is Likeness.LOG10:  # REGENIE and PLINK 2 leave the minus out of the title
        negative = sum((number < 0) - (number > 0) for number in _numbers(cells)) > 0
        return Scale.LOG10 if negative and not says_minus(title) else Scale.MINUS_LOG10
    return Scale.PERCENT if "%" in title else Scale.PLAIN


def _could_be(title: str, sample: Sample, position: int) -> bool:
    kind = likeness(title)
    if kind not in (Likeness.KNOWN, Likeness.VAGUE):
        return kind not in (None, Likeness.OTHER)
    cells = [cell for cell in sample(position) if not is_missing(cell)]
    numbers = _numbers(cells)
    is_flag = all(str(cell).strip() in ("0", "1", "0.0", "1.0") for cell in cells)
    if is_flag and (kind is Likeness.VAGUE or title.lower().startswith("sig")):
        return not cells  # significant or not
    return not cells or 2 * sum(0 <= number <= 1 for number in numbers) >= len(cells)


def _check_range(title: str, cells: Sequence[Any]) -> None:
    """Most null values of -log10 p lie between 0 and 1 too, so a few outside are a sign."""
    numbers = _numbers(cells)
    outside = [number for number in numbers if not 0 <= number <= 1]
    if 2 * len(outside) > len(numbers) or len(outside) >= max(3, len(numbers) / 20):
        raise UnreadableFile(
            f"has a column {excerpt(title)} with values such as {outside[0]:g}, which are no "
            f"p-values. Say what it is with --map p_value=COLUMN or --map {MINUS_LOG10_P}=COLUMN, "
            "or leave it out with --map p_value="
        )


def _numbers(cells: Sequence[Any]) -> list[float]:
    return [number for number in map(roughly, cells) if number is not None]
