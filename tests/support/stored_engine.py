"""An engine over a store that keeps the latest value of each key."""

import itertools

import fdrstream
from fdrstream.config.settings import Settings
from fdrstream.engine.engine import Engine
from fdrstream.events.records import FileSource

RULES = [
    {"match": "short", "sequence": {"kind": "power", "horizon": 3}},
    *({"match": name, "procedure": name} for name in fdrstream.procedure_names()),
]
_POLICIES = Settings(streams=RULES).policies


class Stored:
    """A stream that is named after a procedure has that procedure, unless `policy` is given."""

    def __init__(self, records=None, policy=None, **limits):
        self.policies = Settings(policy=policy).policies if policy else _POLICIES
        self.limits, self.records = Settings(limits=limits).limits, records or {}
        self._lines = itertools.count(1)
        self.restore()

    def restore(self):
        self.engine = Engine(self.policies, self.limits, self.records)

    def decide(self, events, batches=None):
        sources = [FileSource("f", next(self._lines)) for _ in events]
        return self.engine.decide(events, sources, 0.0, batches)

    def commit(self):
        """Returns the bytes written."""
        checkpoint = self.engine.checkpoint()
        changes = dict(zip(checkpoint.keys, checkpoint.values, strict=True))
        self.records = {k: v for k, v in (self.records | changes).items() if v is not None}
        return sum(len(key) + len(value or b"") for key, value in changes.items())
