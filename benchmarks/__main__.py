"""python -m benchmarks [PART ...]. Run nothing else on the machine meanwhile."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import files, latency, payloads, procedures, scaling, throughput
from benchmarks.harness import Bench
from fdrstream.demo.broker import LocalBroker

PARTS = {
    "streams": throughput.kafka_streams,
    "peers": throughput.peers,
    "loads": throughput.loads,
    "payloads": payloads.formats,
    "latency": latency.latency_and_idle,
    "length": scaling.stream_length,
    "memory": scaling.memory_per_id,
    "open": scaling.open_hypotheses,
    "restore": scaling.restore,
    "files": files.decide,
    "procedures": procedures.cost_and_state,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parser.add_argument("--repeats", type=int, default=3)
args = parser.parse_args()
if unknown := set(args.parts) - set(PARTS):
    parser.error(f"unknown parts: {', '.join(unknown)}")
with tempfile.TemporaryDirectory(prefix="fdrstream-bench-") as directory:
    broker = LocalBroker(Path(directory), {"log.segment.delete.delay.ms": "100"}).start()
    try:
        bench = Bench(broker.address)
        for part in args.parts or PARTS:
            PARTS[part](bench, args.repeats)
    finally:
        broker.kill()
