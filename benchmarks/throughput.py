"""fdrstream beside its peers, and under other loads."""

import os
import sys

from benchmarks.harness import PEER_PYTHON, PEERS, in_turns, median, report, spread
from benchmarks.workload import Workload
from fdrstream.demo.broker import maven_jars

EVENTS = 2_000_000
STANDARD = Workload(EVENTS)


def _peer(bench, *command):
    return lambda group, source: [*map(str, command), bench.servers, group, source, f"{group}.out"]


def _procedure(bench, name):
    def command(group, source):
        return bench.serve(group, source, "--procedure", name)

    return lambda: bench.measure(STANDARD, command, name)


def _compare(title, contenders, repeats):
    runs = in_turns(contenders, repeats)
    base = median(runs["fdrstream"])
    rows = [
        [
            *(name, spread([run.rate for run in its]), f"{median(its) / base:.2f}"),
            f"{median(its, 'overall'):,.0f}",
            *(f"{median(its, 'cpu'):.1f}", f"{median(its, 'peak'):.0f}"),
        ]
        for name, its in runs.items()
    ]
    report(
        title,
        ["", "steady events/s", "of fdrstream", "from the start", "CPU us/event", "peak MB"],
        rows,
    )


def peers(bench, repeats):
    java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]
    streams = _peer(
        bench, *java, "-cp", maven_jars("kafka-streams") / "*", PEERS / "LordStreams.java"
    )
    confluent = _peer(bench, sys.executable, PEERS / "confluent_loop.py")
    quix = _peer(bench, PEER_PYTHON, PEERS / "quix_loop.py")
    textbook = _peer(bench, sys.executable, PEERS / "kafka_python_loop.py")
    public = os.environ | {"FDRSTREAM_KAFKA__FAST_PATH": "false", "FDRSTREAM_LOG__LEVEL": "error"}
    medium = Workload(400_000)
    contenders = {
        "fdrstream": lambda: bench.measure(STANDARD, bench.serve),
        "Kafka Streams": lambda: bench.measure(STANDARD, streams),
        "confluent-kafka loop": lambda: bench.measure(STANDARD, confluent),
        "Quix Streams": lambda: bench.measure(medium, quix),
        "fdrstream, public API": lambda: bench.measure(medium, bench.serve, env=public),
        "kafka-python defaults": lambda: bench.measure(Workload(40_000), textbook),
    }
    _compare("Exactly-once LORD, 1,000 streams, 4 partitions", contenders, repeats)


def loads(bench, repeats):
    def serving(**differences):
        return lambda: bench.measure(Workload(EVENTS, **differences), bench.serve)

    contenders = {
        "fdrstream": serving(),
        "keys placed by CRC32": serving(partitioner="consistent"),
        **{name: _procedure(bench, name) for name in ("lord_plus_plus", "saffron", "addis")},
        "two-proportion summaries": serving(summaries="proportions"),
        "Welch summaries": serving(summaries="welch"),
        "10,000 streams": serving(streams=10_000),
    }
    _compare("Other loads", contenders, repeats)
