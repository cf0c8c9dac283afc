"""The figures. matplotlib is optional, so it is imported only when one is drawn."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fdrstream.analysis.rules import BASELINES, PEEKING, guarantee
from fdrstream.terminal import tell

Row = dict[str, Any]
_ONLINE, _OFFLINE, _INVALID = "#2f74d0", "#8b929c", "#d0562f"
_LABELS = {"alpha_spending": "alpha_spending (Bonferroni)", "bh": "BH", "by": "BY"}


def available() -> bool:
    if find_spec("matplotlib") is None:
        tell("no plots: install fdrstream with the extra `plot`, as in pip install '.[plot]'")
        return False
    return True


@contextmanager
def _panels(
    path: Path, title: str, rows: int, columns: int, size: tuple[float, float], **shared: Any
) -> Iterator[Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    grid = figure.subplots(rows, columns, squeeze=False, **shared)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
    yield grid
    figure.savefig(path, dpi=100)


def _colours(rules: list[str]) -> list[str]:
    return [_OFFLINE if rule in (*BASELINES, PEEKING) else _ONLINE for rule in rules]


def _series(rows: list[Row], x: str, y: str, **where: Any) -> tuple[list[Any], list[Any]]:
    chosen = [row for row in rows if where.items() <= row.items()]
    return [row[x] for row in chosen], [row[y] for row in chosen]


def _distinct(rows: list[Row], column: str) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows))


def discoveries_by_rule(found: dict[str, int], title: str, path: Path) -> None:
    rules = sorted(found, key=found.__getitem__)
    with _panels(path, title, 1, 1, (12, 8)) as [[axes]]:
        labels = [f"{rule}  ({guarantee(rule)})" for rule in rules]
        axes.bar_label(
            axes.barh(labels, [found[r] for r in rules], color=_colours(rules)), padding=3
        )
        axes.set_xlabel("discoveries")


def measures_by_rule(
    rows: list[Row], measures: dict[str, str], alpha: float, title: str, path: Path
) -> None:
    rows = sorted(rows, key=lambda row: row["power"])
    rules = _distinct(rows, "procedure")
    _bars(rows, rules, _colours(rules), measures, alpha, title, path)


def measures_of_looks(
    rows: list[Row], measures: dict[str, str], alpha: float, title: str, path: Path
) -> None:
    rows = rows[::-1]
    labels = [f"{row['procedure']}, {row['looks']}" for row in rows]
    colours = [{"peeking": _INVALID, "last only": _OFFLINE}.get(r["looks"], _ONLINE) for r in rows]
    _bars(rows, labels, colours, measures, alpha, title.replace(", corr", ",\ncorr"), path)


def _bars(
    rows: list[Row],
    labels: list[str],
    colours: list[str],
    measures: dict[str, str],
    alpha: float,
    title: str,
    path: Path,
) -> None:
    with _panels(path, title, 1, len(measures), (12, 6.5), sharey=True) as [line]:
        for axes, (measure, label) in zip(line, measures.items(), strict=True):
            values, errors = _series(rows, measure, f"{measure}_se")
            axes.barh(labels, values, xerr=errors, color=colours)
            is_error_rate = measure in ("fdr", "mfdr", "fwer")
            axes.set_xlabel(f"{label} (dashed: alpha)" if is_error_rate else label)
            if is_error_rate:
                axes.axvline(alpha, color="black", linestyle="--", linewidth=1)


def paper_error_rates(results: list[Row], dependent: int, alpha: float, path: Path) -> None:
    rows = [row for row in results if row["dependent"] == dependent]
    title = "Dependent p-values" if dependent else "Independent p-values"
    relative = f"power relative to {'BY' if dependent else 'BH'}"
    measures = {"fdr": "FDR", "mfdr": "mFDR", "relative_power": relative}
    with _panels(path, title, 2, 3, (12, 7), sharey="col") as grid:
        for line, scenario in zip(grid, ("I", "II"), strict=True):
            for axes, (measure, label) in zip(line, measures.items(), strict=True):
                for rule, marker in zip(_distinct(rows, "procedure"), "osx^d", strict=False):
                    points = _series(rows, "pi", measure, scenario=scenario, procedure=rule)
                    axes.plot(*points, marker=marker, markersize=4, label=_LABELS.get(rule, rule))
                if measure != "relative_power":
                    axes.axhline(alpha, color="black", linestyle="--", linewidth=1, label="alpha")
                axes.set(title=f"Scenario {scenario}", xlabel="share of real effects", ylabel=label)
        handles, labels = grid[0][0].get_legend_handles_labels()
        grid[0][0].figure.legend(
            handles, labels, loc="outside lower center", ncols=6, frameon=False
        )


def paper_growth(rows: list[Row], path: Path) -> None:
    with _panels(path, "Growth of discoveries", 2, 2, (10, 7), sharey=True) as grid:
        for line, scenario in zip(grid, ("I", "II"), strict=True):
            for axes, rule in zip(line, _distinct(rows, "procedure"), strict=True):
                for pi in _distinct(rows, "pi"):
                    where = {"scenario": scenario, "procedure": rule, "pi": pi}
                    axes.plot(*_series(rows, "n", "discoveries", **where), "o-", label=f"{pi:g}")
                axes.set(title=f"{rule}, scenario {scenario}", xlabel="tests", ylabel="discoveries")
        grid[0][0].legend(title="share of real effects", frameon=False)


def paper_bounds(rows: list[Row], path: Path) -> None:
    shares = _distinct(rows, "pi")
    styles = {"discoveries": ("o-", "simulated"), "bound": ("--", "lower bound")}
    with _panels(path, "Lower bounds on discoveries", 2, len(shares), (13, 6.5)) as grid:
        for line, rule in zip(grid, _distinct(rows, "procedure"), strict=True):
            printed = {"bound_as_printed": (":", "bound as printed")} if rule == "lord" else {}
            for axes, pi in zip(line, shares, strict=True):
                for column, (style, label) in (styles | printed).items():
                    points = _series(rows, "n", column, procedure=rule, pi=pi)
                    axes.plot(*points, style, markersize=3, label=label)
                axes.set(title=f"{rule}, share {pi:g}", xlabel="tests")
                axes.set_yscale("linear" if printed else "log")
            line[0].set_ylabel("discoveries")
            line[0].legend(frameon=False)
