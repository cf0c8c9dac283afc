"""The same tests as platforms send them: nested under a mapping, or in Avro or Protobuf."""

import json
import os
import tempfile
from functools import partial
from pathlib import Path

import msgspec

from benchmarks.throughput import compare
from benchmarks.workload import Workload
from tests.support.registry_server import LocalRegistry
from tests.support.schemas import result_writers

EVENTS = 1_000_000
MAPPING = {"stream": "metric.name", "id": "experiment.key", "p_value": "arms.1.stats.p"}


def _nested(event):
    return msgspec.json.encode(
        {
            "experiment": {"key": event["id"], "owner": "growth"},
            "metric": {"name": event["stream"], "kind": "binomial"},
            "arms": [
                {"name": "control", "users": 10_000},
                {"name": "treatment", "users": 10_000, "stats": {"p": event["p_value"]}},
            ],
        }
    )


def formats(bench, repeats):
    with tempfile.TemporaryDirectory() as directory, LocalRegistry(Path(directory)) as registry:
        writers = result_writers(registry.url)
        mapped = os.environ | {"FDRSTREAM_MAPPING": json.dumps(MAPPING)}
        registered = os.environ | {"FDRSTREAM_REGISTRY__URL": registry.url}
        contenders = {
            name: partial(bench.measure, Workload(EVENTS, encode=encode), bench.serve, env=env)
            for name, encode, env in (
                ("fdrstream", msgspec.json.encode, None),
                ("nested, with a mapping", _nested, mapped),
                ("Avro", writers["avro"], registered),
                ("Protobuf", writers["protobuf"], registered),
            )
        }
        compare("Payloads", contenders, repeats)
