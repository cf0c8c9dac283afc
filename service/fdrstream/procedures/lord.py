"""LORD as first published: Javanmard and Montanari (2015), On online control of FDR."""

from fdrstream.procedures.base import Guarantee, Procedure, SequencePolicy


class Lord(Procedure[SequencePolicy]):
    """a_t = alpha g(t - r), where r is the last discovery, or 0.

    >>> from fdrstream import procedure
    >>> lord = procedure("lord")
    >>> [round(lord.test(p).level, 4) for p in (0.5, 0.001, 0.5)]
    [0.0248, 0.0124, 0.0248]
    """

    name = "lord"
    guarantee = Guarantee("mFDR", "also FDR at discovery times; independence")
    remembers = ("last_discovery",)

    def begin(self) -> None:
        self.last_discovery = 0

    def observe(self, p: float, discovery: bool) -> None:
        self.spent += self.level
        if discovery:
            self.last_discovery = self.tests

    def next_level(self) -> float:
        return self.alpha * self.g(self.tests + 1 - self.last_discovery)

    def rejoin(self, after_discovery: bool) -> bool:
        self.last_discovery = self.tests
        return after_discovery

    def run(self, p_values: list[float]) -> list[float]:
        """The same rule without a call for each part of it, as this is the default procedure."""
        if self.tests + len(p_values) >= self.horizon:
            return super().run(p_values)
        alpha, g, level, spent = self.alpha, self.g, self.level, self.spent
        levels, gap = [level], self.tests + 1 - self.last_discovery
        for p in p_values:
            spent += level
            gap += 1
            if p <= level:
                self.discoveries += 1
                gap = 1
            levels.append(level := alpha * g(gap))
        self.tests += len(p_values)
        self.level, self.spent, self.last_discovery = level, spent, self.tests + 1 - gap
        return levels
