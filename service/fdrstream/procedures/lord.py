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
