"""How the values of many streams move from row to row, in memory that does not grow with rows."""

import numpy as np
from numpy.typing import NDArray

from fdrstream.arrays import Floats

Numbers = NDArray[np.intp]


class Latest:
    """Each stream's latest value."""

    def __init__(self) -> None:
        self._values = np.zeros(0)

    def before(self, streams: Numbers, values: Floats) -> Floats:
        """Each value's predecessor in its stream, or NaN. `streams` must be sorted."""
        if not len(streams):
            return values
        if (short := streams[-1] + 1 - len(self._values)) > 0:
            self._values = np.append(self._values, np.full(short, np.nan))
        is_first = np.diff(streams, prepend=-1) != 0
        earlier = np.where(is_first, self._values[streams], np.roll(values, 1))
        is_last = np.roll(is_first, -1)
        self._values[streams[is_last]] = values[is_last]
        return earlier


class Steps:
    """By stream: rises, falls, turns from one to the other, and the sums for a trend."""

    def __init__(self) -> None:
        self._latest, self._latest_sign = Latest(), Latest()
        self._sums = np.zeros((7, 0))

    def add(self, streams: Numbers, values: Floats) -> None:
        """`streams` must be sorted."""
        if not len(streams):
            return
        size = max(int(streams[-1]) + 1, self._sums.shape[1])
        if size > self._sums.shape[1]:
            self._sums = np.pad(self._sums, ((0, 0), (0, size - self._sums.shape[1])))
        signs = np.sign(values - self._latest.before(streams, values))
        moved = np.abs(signs) == 1
        turns = np.zeros(len(streams))
        turns[moved] = signs[moved] == -self._latest_sign.before(streams[moved], signs[moved])
        starts = np.flatnonzero(np.diff(streams, prepend=-1))
        firsts = np.repeat(starts, np.diff(starts, append=len(streams)))
        places = self._sums[0, streams] + np.arange(len(streams)) - firsts
        terms = [np.ones(len(streams)), signs > 0, signs < 0, turns, values, values**2]
        self._sums[:, streams[starts]] += np.add.reduceat([*terms, places * values], starts, axis=1)

    @property
    def counts(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Of values, rises, falls and turns."""
        values, rises, falls, turns = self._sums[:4]
        return values, rises, falls, turns

    def trend(self) -> Floats:
        """The correlation of the values with their places."""
        n, (total, squares, products) = self._sums[0], self._sums[4:]
        with np.errstate(all="ignore"):
            spread = squares - total**2 / n
            correlation = (products - total * (n - 1) / 2) / np.sqrt(spread * n * (n**2 - 1) / 12)
        return np.where(spread > 1e-9 * squares, correlation, 0.0)
