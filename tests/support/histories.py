"""A history with every kind of stream, and the decisions of one unbroken run over it."""

import json
import os
import random
from collections import defaultdict
from unittest import mock

import pytest

from tests.support.world import wait_until

CONFIG = """
[[streams]]
match = "named*"
procedure = "saffron"
lambda = 0.4
[[streams]]
match = "looks-a"
procedure = "looks_lord"
[[streams]]
match = "looks-b"
procedure = "looks_lond"
[[streams]]
match = "batch*"
procedure = "batch_bh"
"""


def history(rounds, seed=0):
    """Records as JSON text. Some are repeats or invalid, and some have items for several homes."""
    draw, records = random.Random(seed), []

    def p():
        return draw.random() ** draw.choice([1, 1, 12])

    for n in range(rounds):
        records += [
            {"stream": f"named-{n % 3}", "id": n, "p_value": p()},
            {"stream": f"bare-{n % 4}", "p_value": p()},
            {"tests": [{"stream": f"bare-{k}", "p_value": p()} for k in range(4)]},
            {
                "tests": [
                    {"stream": f"batch-{k % 2}", "id": f"{n}/{k}", "p_value": p()} for k in range(5)
                ]
            },
        ]
        for stream in "looks-a", "looks-b":
            # Five looks each, with three hypotheses open at a time.
            name, look = f"{n // 15}.{n % 3}", n % 15 // 3 + 1
            records.append({"stream": stream, "id": name, "p_value": p(), "progress": look / 5})
        if n % 7 == 6:
            records += [records[-12], {"stream": "bare-0", "p_value": 7}]
    return [json.dumps(record) for record in records]


def by_stream(decisions):
    """Without what tells where an event was read from."""
    streams = defaultdict(list)
    for decision in sorted(
        decisions, key=lambda d: (d.get("life", 1), d.get("sequence") or d["index"])
    ):
        placed = {"source", "id"} if decision["stream"].startswith("bare") else {"source"}
        streams[decision["stream"]].append({k: v for k, v in decision.items() if k not in placed})
    return streams


class Operator:
    """Runs commands for one world in this process, all with the same configuration."""

    def __init__(self, world, cli, **settings):
        self.world, self._cli, self.settings = world, cli, settings
        self.config = world.directory / "fdrstream.toml"
        self.config.write_text(CONFIG)

    def run(self, *arguments, **settings):
        with mock.patch.object(os, "environ", self.world.environment(**self.settings | settings)):
            return self._cli(*arguments, "--config", self.config)

    def ok(self, *arguments, **settings):
        status, out, err = self.run(*arguments, **settings)
        assert status == 0, out + err
        return out

    def refused(self, *arguments, **settings):
        status, out, err = self.run(*arguments, **settings)
        if not status:
            pytest.fail(f"not refused: {out}")
        return err

    def decide(self, records, *flags):
        (file := self.world.directory / "history.jsonl").write_text("\n".join(records))
        return [json.loads(line) for line in self.ok("decide", file, *flags).splitlines()]

    def publish(self, records):
        """All to one partition, so that their order is fixed and most must travel home."""
        self.world.send_raw([{"value": record, "partition": 0} for record in records])

    def serve(self, **settings):
        return self.world.serve("--config", self.config, **self.settings | settings)

    def serve_until_drained(self, **settings):
        service = self.serve(**settings).ready()
        wait_until(self.world.drained)
        service.stop()

    def leave_in_transit(self, records):
        """The service dies after its first commit of input."""
        self.publish(records)
        assert self.serve(fault="kill:before:begin").process.wait(60) == -9
