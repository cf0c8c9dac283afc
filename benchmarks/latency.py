"""From publish to a visible decision at a steady 1,000 events/s, and the cost of waiting."""

import threading
import time

import msgspec
import numpy as np
from confluent_kafka import Producer, TopicPartition

from benchmarks.harness import PARTITIONS, cpu_seconds, report, running, spread

RATE, SECONDS, WARM_UP_SECONDS, IDLE_SECONDS = 1000, 15, 4, 10


def _publish(bench, topic, count):
    producer = Producer(bench.config | {"partitioner": "murmur2", "enable.idempotence": True})
    start = time.monotonic()
    for number in range(count):
        time.sleep(max(0, start + number / RATE - time.monotonic()))
        event = {"id": number, "p_value": 0.5, "metadata": time.monotonic()}
        producer.produce(topic, msgspec.json.encode(event), f"stream-{number % 1000}")
    producer.flush()


def _once(bench):
    with bench.group() as group:
        bench.create(source := f"{group}.in")
        reader, delays, count = bench.consumer(), [], RATE * (WARM_UP_SECONDS + SECONDS)
        reader.assign([TopicPartition(f"{group}.out", n, 0) for n in range(PARTITIONS)])
        with running(bench.serve(group, source)) as process:
            threading.Thread(target=_publish, args=(bench, source, count), daemon=True).start()
            while len(delays) < count:
                sent = msgspec.json.decode(reader.poll(30).value())["metadata"]
                delays.append(time.monotonic() - sent)
            reader.close()
            busy = cpu_seconds(process)
            time.sleep(IDLE_SECONDS)
            idle = 100 * (cpu_seconds(process) - busy) / IDLE_SECONDS
    return *(1000 * np.percentile(delays[RATE * WARM_UP_SECONDS :], [50, 99])), idle


def latency_and_idle(bench, repeats):
    names = ["median ms", "99th percentile ms", "idle, % of a core"]
    columns = zip(*(_once(bench) for _ in range(repeats)), strict=True)
    rows = [[name, spread(values, ".1f")] for name, values in zip(names, columns, strict=True)]
    report("Latency at 1,000 events/s", ["", "median (range)"], rows)
