"""One broker, and workers timed against it one at a time."""

import itertools
import statistics
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import msgspec
import psutil
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.workload import Digest, Seen, expected
from fdrstream.demo.broker import free_port
from fdrstream.terminal import table

PARTITIONS = 4
FDRSTREAM = str(Path(sys.executable).with_name("fdrstream"))
PEERS = Path(__file__).parent / "peers"
PEER_PYTHON = str(Path(__file__).parent.parent / ".venv-bench" / "bin" / "python")
# Timing leaves out the start and the JVM's warm-up, and the wait for a last timed commit.
WINDOW = (0.2, 0.9)


@dataclass
class Run:
    rate: float  # events per second
    cpu: float  # the worker's microseconds per event
    peak: float  # MB
    overall: float = 0  # events per second from the start of the process to the last decision


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def in_turns(contenders, repeats):
    """Each one's runs, taken in turns so that a drift in the machine's speed meets all alike."""
    runs = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, measure in contenders.items():
            runs[name].append(measure())
    return runs


def spread(values, form=",.0f"):
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def median(runs, field="rate"):
    return statistics.median(getattr(run, field) for run in runs)


def report(title, titles, rows):
    print(f"\n## {title}\n\n{table(titles, [list(map(str, row)) for row in rows])}", flush=True)


@contextmanager
def running(command, **options):
    process = subprocess.Popen(command, **options)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


class Bench:
    def __init__(self, servers):
        self.servers = servers
        self.config = {"bootstrap.servers": servers, "log_level": 0}
        self.admin = AdminClient(self.config)
        self._numbers = itertools.count()
        self._inputs = {}
        self._checked = set()

    def create(self, *topics):
        made = self.admin.create_topics([NewTopic(name, PARTITIONS) for name in topics])
        for future in made.values():
            future.result()
        time.sleep(1)  # for their leaders to be ready

    def input_topic(self, workload):
        if workload not in self._inputs:
            topic = self._inputs[workload] = f"input-{next(self._numbers)}"
            self.create(topic)
            options = {"partitioner": workload.partitioner, "enable.idempotence": True}
            producer = Producer(self.config | options | {"queue.buffering.max.messages": 10**6})
            for events, _ in workload.blocks():
                for event in events:
                    producer.produce(topic, workload.encode(event), event["stream"])
                producer.flush()
        return self._inputs[workload]

    @contextmanager
    def group(self):
        """A fresh group name. Its output topic is `<group>.out`."""
        name = f"run{next(self._numbers)}x"
        self.create(f"{name}.out", f"{name}.checkpoints", f"{name}.dead")
        yield name
        topics = [topic for topic in self.admin.list_topics().topics if name in topic]
        for future in self.admin.delete_topics(topics).values():
            future.result()

    def consumer(self, group="reader", **options):
        return Consumer(self.config | {"group.id": group, "enable.auto.commit": False} | options)

    def serve(self, group, source, *flags, port=None):
        return [
            *(FDRSTREAM, "serve", "--bootstrap-servers", self.servers, "--group", group),
            *("--input-topic", source, "--output-topic", f"{group}.out", "--log-level", "error"),
            *("--http-port", str(port or free_port()), *flags),
        ]

    def progress(self, group, events, process):
        """Yields the number of decisions visible to a read_committed consumer, at each change."""
        reader, seen = self.consumer(), 0
        latest = [TopicPartition(f"{group}.out", n, -1) for n in range(PARTITIONS)]
        while seen < events:
            if process.poll() is not None:
                raise SystemExit(f"{process.args} ended with status {process.returncode}")
            # Stable offsets count a few commit markers too; `check` counts decisions exactly.
            if (now := sum(at.offset for at in reader.offsets_for_times(latest, 30))) > seen:
                yield (seen := now)
            time.sleep(0.025)
        reader.close()

    def measure(self, workload, command, procedure="lord", **options):
        """`command` is given the group and the input topic. Its first run is read back."""
        source, marks = self.input_topic(workload), []
        with self.group() as group, running(command(group, source), **options) as process:
            started = time.monotonic()
            for seen in self.progress(group, workload.events, process):
                if len(marks) < 2 and seen >= WINDOW[len(marks)] * workload.events:
                    marks.append((seen, time.monotonic(), cpu_seconds(process)))
            overall = workload.events / (time.monotonic() - started)
            peak = peak_megabytes(process)
            if (kind := (workload, command, procedure, bool(options))) not in self._checked:
                self._checked.add(kind)
                self.check(group, expected(workload, procedure))
        events, seconds, cpu = (end - start for start, end in zip(*marks, strict=True))
        return Run(events / seconds, 1e6 * cpu / events, peak, overall)

    def check(self, group, wanted):
        reader = self.consumer(**{"fetch.queue.backoff.ms": 10, "check.crcs": True})
        reader.assign([TopicPartition(f"{group}.out", n, 0) for n in range(PARTITIONS)])
        digest, decode, quiet = Digest(), msgspec.json.Decoder(Seen).decode, 0
        while quiet < (2 if digest.count >= wanted.count else 100):
            messages = reader.consume(50_000, 0.1)
            quiet = 0 if messages else quiet + 1
            for message in messages:
                seen = decode(message.value())
                digest.add(seen.stream, seen.id, seen.index, seen.level, seen.discovery)
        reader.close()
        if not digest.agrees_with(wanted):
            raise SystemExit(f"wrong decisions: {vars(digest)}, expected {vars(wanted)}")
