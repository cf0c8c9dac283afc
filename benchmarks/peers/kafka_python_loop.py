"""The textbook transactional loop on kafka-python, with default settings wherever they work."""

import json
import sys
from collections import defaultdict

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata
from lord import decide, new_state

servers, group, source, sink = sys.argv[1:]
consumer = KafkaConsumer(
    source,
    bootstrap_servers=servers,
    group_id=group,
    auto_offset_reset="earliest",
    enable_auto_commit=False,
    isolation_level="read_committed",
)
producer = KafkaProducer(bootstrap_servers=servers, transactional_id=group)
producer.init_transactions()
states = defaultdict(new_state)
while True:
    if not (polled := consumer.poll(1000)):
        continue
    producer.begin_transaction()
    records = [record for batch in polled.values() for record in batch]
    for r in records:
        decision = decide(json.loads(r.value), states[r.key], r.topic, r.partition, r.offset)
        producer.send(sink, json.dumps(decision).encode(), r.key)
    for key in {record.key for record in records}:
        producer.send(f"{group}.checkpoints", json.dumps(states[key]).encode(), key)
    offsets = {tp: OffsetAndMetadata(batch[-1].offset + 1) for tp, batch in polled.items()}
    producer.send_offsets_to_transaction(offsets, consumer.group_metadata())
    producer.commit_transaction()
