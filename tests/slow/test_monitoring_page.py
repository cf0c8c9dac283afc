"""The figures in docs/monitoring.md."""

import csv
import gzip
import json
import subprocess
import sys
from collections import defaultdict
from functools import partial

import pytest

import fdrstream
from tests.support.world import ROOT

PAGE = (ROOT / "docs/monitoring.md").read_text()


@pytest.fixture(scope="module")
def points(data):
    with gzip.open(data / "nab_aws.csv.gz", "rt") as file:
        rows = [row for row in csv.DictReader(file) if row["p_value"]]
    return [(row["stream"], float(row["p_value"]), int(row["anomaly_window"])) for row in rows]


def alerts(points, name, **parameters):
    streams = defaultdict(partial(fdrstream.procedure, name, **parameters))
    return [streams[stream].step(p) for stream, p, _ in points]


def test_the_table_of_alerts_on_real_metrics_is_true(points):
    for rule, raised in {
        "p ≤ 0.05": [p <= 0.05 for _, p, _ in points],
        "`lord_decay`": alerts(points, "lord_decay"),
        "`lord_decay`, alpha 0.0001": alerts(points, "lord_decay", alpha=0.0001),
        "`lond_dep`": alerts(points, "lond_dep"),
    }.items():
        pairs = zip(points, raised, strict=True)
        inside = [(stream, window) for (stream, _, window), alert in pairs if alert and window]
        assert f"| {rule} | {sum(raised):,} | {len(inside)} | {len(set(inside))} |" in PAGE
    assert f"{len(points):,} tests" in PAGE


def test_the_check_of_p_values_prints_what_the_page_shows(points):
    quiet = [point for point in points if not point[2]]
    decisions = "\n".join(
        json.dumps({"stream": stream, "p_value": p, "discovery": alert})
        for (stream, p, _), alert in zip(quiet, alerts(quiet, "lord_decay"), strict=True)
    )
    command = [sys.executable, ROOT / "examples/check_p_values.py"]
    shown = subprocess.check_output(command, input=decisions, text=True)
    assert f"check_p_values.py\n{shown}```" in PAGE
