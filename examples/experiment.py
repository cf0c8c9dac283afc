"""Publish an experiment's final result, and act on its decision.

python examples/experiment.py localhost:9092
"""

import json
import sys

from kafka import KafkaConsumer, KafkaProducer

servers = sys.argv[1]
result = {
    "stream": "shipping",
    "id": "free-shipping/banner",
    "control_n": 5000,
    "control_successes": 500,
    "treatment_n": 5000,
    "treatment_successes": 600,
}
with KafkaProducer(bootstrap_servers=servers) as producer:
    producer.send("fdrstream.results", json.dumps(result).encode(), result["stream"].encode()).get()

with KafkaConsumer(
    "fdrstream.decisions",
    bootstrap_servers=servers,
    auto_offset_reset="earliest",
    isolation_level="read_committed",  # or decisions that were rolled back would show too
) as consumer:
    for record in consumer:
        decision = json.loads(record.value)
        if (decision["stream"], decision["id"]) == (result["stream"], result["id"]):
            verdict = "ship" if decision["discovery"] else "hold"
            print(f"{verdict}: p = {decision['p_value']:.4f}, level {decision['level']:.4f}")
            break
