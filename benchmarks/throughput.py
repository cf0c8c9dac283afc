"""fdrstream beside its peers, and under other loads."""

import os
import sys

from benchmarks.harness import PEER_PYTHON, PEERS, in_turns, median, report, spread
from benchmarks.workload import Workload
from fdrstream.config.settings import Limits
from fdrstream.demo.broker import maven_jars

EVENTS = 2_000_000
STANDARD = Workload(EVENTS)


def _peer(bench, *command):
    return lambda group, source: [*map(str, command), bench.servers, group, source, f"{group}.out"]


def _procedure(bench, name, workload=STANDARD):
    def command(group, source):
        return bench.serve(group, source, "--procedure", name)

    return lambda: bench.measure(workload, command, name)


def compare(title, contenders, repeats):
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


def kafka_streams(bench, repeats):
    java = ["java", "-Xmx2g", "-XX:+UseSerialGC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]
    bare = _peer(bench, *java, "-cp", maven_jars("kafka-streams") / "*", PEERS / "LordStreams.java")

    def same_job(group, source):
        return [*bare(group, source), str(Limits().dedup_window)]

    contenders = {
        "fdrstream": lambda: bench.measure(STANDARD, bench.serve),
        "Kafka Streams, same job": lambda: bench.measure(STANDARD, same_job),
        "Kafka Streams, bare": lambda: bench.measure(STANDARD, bare),
        "fdrstream, 10,000 streams": lambda: bench.measure(Workload(EVENTS, 10_000), bench.serve),
    }
    compare("Beside Kafka Streams", contenders, repeats)


def peers(bench, repeats):
    confluent = _peer(bench, sys.executable, PEERS / "confluent_loop.py")
    quix = _peer(bench, PEER_PYTHON, PEERS / "quix_loop.py")
    textbook = _peer(bench, sys.executable, PEERS / "kafka_python_loop.py")
    public = os.environ | {"FDRSTREAM_KAFKA__FAST_PATH": "false", "FDRSTREAM_LOG__LEVEL": "error"}
    medium = Workload(400_000)
    contenders = {
        "fdrstream": lambda: bench.measure(STANDARD, bench.serve),
        "confluent-kafka loop": lambda: bench.measure(STANDARD, confluent),
        "Quix Streams": lambda: bench.measure(medium, quix),
        "fdrstream, public API": lambda: bench.measure(medium, bench.serve, env=public),
        "kafka-python defaults": lambda: bench.measure(Workload(40_000), textbook),
    }
    compare("Beside Python peers", contenders, repeats)


def loads(bench, repeats):
    def serving(**differences):
        return lambda: bench.measure(Workload(EVENTS, **differences), bench.serve)

    contenders = {
        "fdrstream": serving(),
        "keys placed by CRC32": serving(partitioner="consistent"),
        **{name: _procedure(bench, name) for name in ("lord_plus_plus", "saffron", "addis")},
        "two-proportion summaries": serving(summaries="proportions"),
        "Welch summaries": serving(summaries="welch"),
        "looks": _procedure(bench, "looks_lond", Workload(EVENTS // 2, looks=10)),
    }
    compare("Other loads", contenders, repeats)
