"""Which column each field is read from.

In order: the column that the user names; the field's own name, whatever its case and punctuation;
a title by which statistics packages know it.
"""

from collections.abc import Sequence

from fdrstream.errors import UsageError, excerpt, nearest
from fdrstream.events.mapping import FieldMapping
from fdrstream.events.models import EVENT_FIELDS, LOOK_FIELDS, NUMERIC_FIELDS
from fdrstream.events.summaries import SUMMARY_TESTS
from fdrstream.files.input_file import InputFile, UnreadableFile
from fdrstream.files.needs import Needs
from fdrstream.files.numbers import is_missing, roughly
from fdrstream.files.own_p_values import MINUS_LOG10_P, Sample, find_p_values, scale_of
from fdrstream.files.plan import Column, Plan
from fdrstream.files.rows import Aside
from fdrstream.files.times import are_dates
from fdrstream.files.titles import ALIASES, DOUBTFUL, Scale, likeness, squeezed, suggests_time

MAPPABLE = (*EVENT_FIELDS, "batch", MINUS_LOG10_P)


class Columns:
    def __init__(self, file: InputFile, mapping: FieldMapping, needs: Needs) -> None:
        self.file, self.needs, self.mapping = file, needs, mapping
        self.flags = dict(file.columns)
        self._minus_log10 = MINUS_LOG10_P in self.flags
        if self._minus_log10:
            self.flags["p_value"] = self.flags.pop(MINUS_LOG10_P)
        fields = [field for field in EVENT_FIELDS if needs.looks or field not in LOOK_FIELDS]
        # (title, field, key) for each column that the user names.
        self.named: list[tuple[str, str | None, str]] = [
            (self.flags.get(field, key), field, key)
            for field in fields
            if self.flags.get(field, field in mapping.sources)
            for key in mapping.paths(field)
        ]
        self.named += [(path, None, path) for path in mapping.selecting_paths]
        self._free = {squeezed(f): f for f in fields if f not in {*self.flags, *mapping.sources}}
        self._evidence = {squeezed(t) for t, field, _ in self.named if field in NUMERIC_FIELDS}
        self._evidence |= {*map(squeezed, NUMERIC_FIELDS)}
        self._evidence |= {alias for alias, field in ALIASES.items() if field in NUMERIC_FIELDS}
        self._known = {*self._free, *ALIASES, *(squeezed(title) for title, _, _ in self.named)}

    def is_evidence(self, title: str) -> bool:
        return squeezed(title) in self._evidence or likeness(title) is not None

    def is_known(self, title: str) -> bool:
        return squeezed(title) in self._known or self.is_evidence(title)

    def plan(self, layout: list[str], titles: list[str], sample: Sample) -> Plan:
        """For a table, all of whose columns are known at once."""
        for title, field, _ in self.named:
            if not title.startswith("$"):  # the key and the headers are no columns
                self.require(title, titles, f"for {field}" if field else "by [select]")
        plan = Plan(layout, titles, self.choose(titles, sample))
        self.check_testable(plan, {column.field for column in plan.columns})
        self.complete(plan, sample)
        return plan

    def choose(self, titles: Sequence[str], sample: Sample, has_p: bool = False) -> list[Column]:
        """`has_p` says that the file has p-values, though perhaps not among these titles."""
        chosen: dict[str, Column] = {}  # by key
        for title, field, key in self.named:
            if (at := _find(title, titles, field or title)) is not None:
                chosen.setdefault(key, Column(at, titles[at], field, key))
        rest = {
            at: t for at, t in enumerate(titles) if all(c.position != at for c in chosen.values())
        }
        if "pvalue" in self._free and (at := find_p_values(rest, sample)) is not None:
            chosen["p_value"] = Column(at, rest.pop(at), "p_value", "p_value")
        has_p |= any(column.field == "p_value" for column in chosen.values())
        aliases = {at: t for at, t in rest.items() if not (has_p and squeezed(t) in DOUBTFUL)}
        for field in self._free.values():
            taken = chosen.get(field)  # a rule of [select] may read a field's own column too
            if field == "p_value" or (taken and (taken.field or field in LOOK_FIELDS)):
                continue
            if (at := _own_column(field, titles, aliases, has_p)) is not None:
                chosen[field] = Column(at, titles[at], field, field)
        return sorted(self._scaled(column, sample) for column in chosen.values())

    def _scaled(self, column: Column, sample: Sample) -> Column:
        if column.field != "p_value":
            return column
        if self._minus_log10:
            return column._replace(scale=Scale.MINUS_LOG10)
        return column._replace(scale=scale_of(column.title, sample(column.position)))

    def complete(self, plan: Plan, sample: Sample) -> None:
        """Check what the plan only guesses, and find the columns that are no part of an event."""
        titles, used = plan.titles, {column.position for column in plan.columns}
        for column in plan.columns:
            if column.field in self._free.values() and squeezed(column.title) in DOUBTFUL:
                _check_doubtful(column, titles, sample)
        spare = [at for at in range(len(titles)) if at not in used]
        plan.passed_over = [titles[at] for at in spare if self.is_evidence(titles[at])]
        if title := self.flags.get("batch"):
            self.require(title, titles, "for batch")
        title = self.flags.get("batch", "batch")
        if title and (at := _find(title, titles, "batch", lenient=True)) is not None:
            if self.needs.batches:
                plan.asides[Aside.BATCH] = at
            else:
                plan.passed_over.append(titles[at])
        if title := self.file.order_by:
            as_field = plan.column(title) if _find(title, titles, title) is None else None
            at = as_field.position if as_field else self.require(title, titles, "by --order-by")
            plan.asides[Aside.SORT_KEY] = at
        elif not plan.column("timestamp"):
            dated = [at for at in spare if suggests_time(titles[at]) and are_dates(sample(at))]
            if len(dated) == 1:
                plan.asides[Aside.TIME] = dated[0]

    def require(self, title: str, titles: Sequence[str], purpose: str) -> int:
        if (at := _find(title, titles, title)) is None:
            hint = f"; the nearest is {excerpt(nearest(title, titles))}" if titles else ""
            raise UnreadableFile(f"has no column {excerpt(title)}, which is named {purpose}{hint}")
        return at

    def check_testable(self, plan: Plan, fields: set[str | None]) -> None:
        gives_p = "p_value" in fields or any(fields >= {*test.fields} for test in SUMMARY_TESTS)
        gives_e = "e_value" in fields
        if (gives_p and self.needs.p_values) or (gives_e and self.needs.e_values):
            return
        if self.needs.looks and fields >= {"id", "type"} and not fields & {*NUMERIC_FIELDS}:
            return  # starts and cancellations
        if gives_p or gives_e:
            has, lacks = ("p", "e") if gives_p else ("e", "p")
            raise UnreadableFile(
                f"has {has}-values only, and the procedure needs {lacks}_value. Choose another "
                f"with --procedure, or name the column with --map {lacks}_value=COLUMN"
            )
        closest = max(SUMMARY_TESTS, key=lambda test: len(fields & {*test.fields}))
        absent = [field for field in closest.fields if field not in fields]
        cause = f"its summary lacks {', '.join(absent)}" if fields & {*closest.fields} else ""
        if adjusted := [title for title in plan.titles if likeness(title)]:
            cause = cause or f"{excerpt(adjusted[0])} is not read as a test's own, unadjusted one"
        raise UnreadableFile(
            f"can give no test: it has no p_value, and {cause or 'no summary'}. Its columns are "
            f"{excerpt(plan.titles)}; name the right one with --map FIELD=COLUMN"
        )


def parse_map(pairs: Sequence[str]) -> dict[str, str]:
    """From FIELD=COLUMN."""
    columns: dict[str, str] = {}
    for pair in pairs:
        field, equals, title = pair.partition("=")
        if not equals:
            raise UsageError(f"--map takes FIELD=COLUMN, not {excerpt(pair)}")
        if field not in MAPPABLE:
            hint = nearest(field.lower(), MAPPABLE)
            raise UsageError(f"--map: unknown field {excerpt(field)}; the nearest is {hint!r}")
        if columns.setdefault(field, title) != title or {"p_value", MINUS_LOG10_P} <= {*columns}:
            raise UsageError(f"--map names two columns for {field}")
    return columns


def _find(title: str, titles: Sequence[str], purpose: str, lenient: bool = False) -> int | None:
    """An exact title beats a respelt one."""
    found = [at for at, other in enumerate(titles) if other == title]
    if not found and (short := squeezed(title)):
        found = [at for at, other in enumerate(titles) if squeezed(other) == short]
    return _only(found, titles, purpose, lenient)


def _only(found: list[int], titles: Sequence[str], purpose: str, lenient: bool) -> int | None:
    if len(found) > 1 and not lenient:
        first, second = (excerpt(titles[at]) for at in found[:2])
        raise UnreadableFile(
            f"has two columns for {purpose}: {first} and {second}. Name one with --map "
            "FIELD=COLUMN, or rename it"
        )
    return found[0] if len(found) == 1 else None


def _own_column(
    field: str, titles: Sequence[str], aliases: dict[int, str], has_p: bool
) -> int | None:
    """A field that no test may need must not stop the file by having two columns."""
    lenient = field in LOOK_FIELDS or (has_p and field in NUMERIC_FIELDS)
    if (at := _find(field, titles, field, lenient)) is not None:
        return at
    found = [at for at, title in aliases.items() if ALIASES.get(squeezed(title)) == field]
    plain = [at for at in found if squeezed(titles[at]) != "t"]
    return _only(plain or found, titles, field, lenient)


def _check_doubtful(column: Column, titles: Sequence[str], sample: Sample) -> None:
    others = {*map(squeezed, titles)}
    if column.field == "z_statistic" and others >= {"x", "y"}:
        doubt = "a coordinate, beside x and y"
    elif column.field == "degrees_of_freedom" and "estimate" in others:
        values = {roughly(cell) for cell in sample(column.position) if not is_missing(cell)}
        if not values or not values <= {0, 1}:
            return
        doubt = "each parameter's own 1, not the error's degrees of freedom"
    else:
        return
    raise UnreadableFile(
        f"has a column {excerpt(column.title)} that may be {doubt}. To test by it, say "
        f"--map {column.field}={column.title}; or name another with --map p_value=COLUMN"
    )
