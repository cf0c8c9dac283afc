"""How cost, memory and restore time follow the number of events and streams."""

import time
import urllib.request
from dataclasses import replace
from functools import partial

import msgspec

from benchmarks.harness import in_turns, median, peak_megabytes, report, running, spread
from benchmarks.workload import Workload
from fdrstream.demo.broker import free_port

_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))
COMPACTION_SECONDS = 30  # the broker looks for work every 15 s


def _get(port, path):
    return _LOOPBACK.open(f"http://127.0.0.1:{port}/{path}").read()


def _memory_along(bench, workload, *flags):
    """The peak in MB at each fifth of a backlog."""
    source, peaks = bench.input_topic(workload), []
    with bench.group() as group, running(bench.serve(group, source, *flags)) as process:
        for seen in bench.progress(group, workload.events, process):
            if seen >= workload.events * (len(peaks) + 1) // 5:
                peaks.append(peak_megabytes(process))
    return peaks


def stream_length(bench, repeats):
    sizes = (1_000_000, 10_000_000)
    runs = in_turns({n: partial(bench.measure, Workload(n), bench.serve) for n in sizes}, repeats)
    rows = [
        [
            *(f"{size:,}", spread([run.rate for run in its]), f"{median(its, 'cpu'):.2f}"),
            f"{median(runs[sizes[0]]) / median(its):.2f}",
        ]
        for size, its in runs.items()
    ]
    report("Ten times the events", ["events", "events/s", "CPU us/event", "time per event"], rows)


def memory_per_id(bench, _repeats):
    """With the default window of 10,000, these streams are full after 10,000 events each."""
    peaks = {n: _memory_along(bench, Workload(10_000_000, n)) for n in (100, 1000)}
    rows = [[streams, *(f"{peak:.0f}" for peak in its)] for streams, its in peaks.items()]
    report("Peak MB after so many events", ["streams", "2M", "4M", "6M", "8M", "10M"], rows)
    print(f"\n{(peaks[1000][-1] - peaks[100][-1]) / 9:.0f} bytes per remembered id")


def _never_complete(event):
    return msgspec.json.encode(event | {"progress": min(event["progress"], 0.95), "p_value": 0.5})


def open_hypotheses(bench, _repeats):
    """A million looks at 100,000 hypotheses, which close 10,000 at a time or all stay open."""
    closing = Workload(1_000_000, looks=10)
    workloads = {"at most 10,000": closing, "100,000": replace(closing, encode=_never_complete)}
    rows = [
        [name, f"{_memory_along(bench, workload, '--procedure', 'looks_lond')[-1]:.0f}"]
        for name, workload in workloads.items()
    ]
    report("Open hypotheses", ["open", "peak MB"], rows)


def _seconds_to_ready(bench, group, source):
    port, started = free_port(), time.monotonic()
    with running(bench.serve(group, source, port=port)):
        while True:
            try:
                _get(port, "readyz")
                return time.monotonic() - started
            except OSError:
                time.sleep(0.05)


def restore(bench, repeats):
    rows = []
    for streams, events in (100_000, 1_000_000), (100, 1_000_000), (100, 10_000_000):
        source, port = bench.input_topic(Workload(events, streams)), free_port()
        with bench.group() as group:
            with running(bench.serve(group, source, port=port)) as process:
                for _ in bench.progress(group, events, process):
                    pass
                page, started = len(_get(port, "metrics")), time.monotonic()
                _get(port, "streams?q=stream&limit=50")
                search, peak = time.monotonic() - started, peak_megabytes(process)
            time.sleep(COMPACTION_SECONDS)
            seconds = [_seconds_to_ready(bench, group, source) for _ in range(repeats)]
        sizes = f"{peak:.0f}", f"{page / 1000:.0f}", f"{1000 * search:.0f}"
        rows.append([f"{streams:,}", f"{events:,}", spread(seconds, ".1f"), *sizes])
    titles = ["streams", "events", "s from start to ready", "peak MB", "/metrics KB", "search ms"]
    report("Restore", titles, rows)
