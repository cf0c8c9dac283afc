"""How cost, memory and restore time follow the number of events and streams."""

import time
import urllib.request

import psutil

from benchmarks.harness import median, peak_megabytes, report, running, spread
from benchmarks.workload import Workload
from fdrstream.demo.broker import free_port

_LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))
COMPACTION_SECONDS = 30  # the broker looks for work every 15 s


def _get(port, path):
    return _LOOPBACK.open(f"http://127.0.0.1:{port}/{path}").read()


def _resident_after(bench, workload):
    """MB in use, and at the peak, once the whole backlog is decided."""
    source = bench.input_topic(workload)
    with bench.group() as group, running(bench.serve(group, source)) as process:
        for _ in bench.progress(group, workload.events, process):
            pass
        return psutil.Process(process.pid).memory_info().rss / 1e6, peak_megabytes(process)


def stream_length(bench, repeats):
    sizes = (1_000_000, 10_000_000)
    runs = [[bench.measure(Workload(n), bench.serve) for n in sizes] for _ in range(repeats)]
    short, long = zip(*runs, strict=True)
    rows = [
        [
            *(f"{size:,}", spread([run.rate for run in its]), f"{median(its, 'cpu'):.2f}"),
            f"{median(short) / median(its):.2f}",
        ]
        for size, its in zip(sizes, (short, long), strict=True)
    ]
    report("Ten times the events", ["events", "events/s", "CPU us/event", "time per event"], rows)


def memory_per_id(bench, _repeats):
    """With the default window of 10,000, these streams are full after 10,000 events each."""
    cases = [(100, 1_000_000), (100, 10_000_000), (1000, 10_000_000)]
    sizes = [_resident_after(bench, Workload(events, streams)) for streams, events in cases]
    rows = [
        [streams, f"{events:,}", f"{streams * 10_000:,}", f"{resident:.0f}", f"{peak:.0f}"]
        for (streams, events), (resident, peak) in zip(cases, sizes, strict=True)
    ]
    report("Memory", ["streams", "backlog", "ids remembered", "MB at the end", "peak MB"], rows)
    print(f"\n{(sizes[2][1] - sizes[1][1]) / 9:.0f} bytes per remembered id, from the peaks")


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
