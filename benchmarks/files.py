"""`decide` on a million rows, beside the service. Its time includes starting Python."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import msgspec

from benchmarks.harness import FDRSTREAM, Run, in_turns, median, report, spread
from benchmarks.throughput import STANDARD
from benchmarks.workload import Workload

ROWS = 1_000_000
# A small parent, because a child's peak memory starts from that of the process that forks it.
_TIMER = """
import os, subprocess, sys, time
started = time.monotonic()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[2:], stdout=open(sys.argv[1], "w")).pid, 0)
print(time.monotonic() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def _time(directory, *arguments):
    out = directory / "decisions"
    (directory / "state.db").unlink(missing_ok=True)
    command = [sys.executable, "-c", _TIMER, out, FDRSTREAM, "decide", *arguments]
    done = subprocess.run(command, cwd=directory, capture_output=True, check=True)
    with out.open("rb") as decisions:
        if sum(1 for _ in decisions) != ROWS:
            raise SystemExit(f"decide went wrong: {done.stderr}")
    seconds, cpu, kilobytes = map(float, done.stdout.split())
    return Run(ROWS / seconds, 1e6 * cpu / ROWS, kilobytes * 1024 / 1e6)


def decide(bench, repeats):
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        with (
            (directory / "rows.csv").open("w") as csv,
            (directory / "rows.jsonl").open("wb") as lines,
        ):
            csv.write("stream,id,p_value\n")
            for events, _ in Workload(ROWS).blocks():
                csv.writelines("{stream},{id},{p_value!r}\n".format(**event) for event in events)
                lines.write(msgspec.json.Encoder().encode_lines(events))
        contenders = {"serve": partial(bench.measure, STANDARD, bench.serve)}
        for arguments in "rows.csv", "rows.jsonl", "rows.csv --state state.db":
            contenders[f"decide {arguments}"] = partial(_time, directory, *arguments.split())
        runs = in_turns(contenders, repeats)
    rows = [
        [
            *(name, spread([run.rate for run in its])),
            *(f"{median(its) / median(runs['serve']):.2f}", f"{median(its, 'peak'):.0f}"),
        ]
        for name, its in runs.items()
    ]
    report("Files", ["", "events/s", "of serve", "peak MB"], rows)
