"""Exactly-once LORD on confluent-kafka, with a checkpoint per touched stream and commit."""

import sys
from collections import defaultdict

import msgspec
from confluent_kafka import Consumer, Producer
from lord import decide, new_state

servers, group, source, sink = sys.argv[1:]
consumer = Consumer(
    {
        "bootstrap.servers": servers,
        "group.id": group,
        "auto.offset.reset": "earliest",
        "enable.auto.commit": False,
        "fetch.queue.backoff.ms": 10,
    }
)
producer = Producer(
    {
        "bootstrap.servers": servers,
        "transactional.id": group,
        "linger.ms": 100,
        "batch.size": 1_000_000,
        "compression.type": "lz4",
        "queue.buffering.max.messages": 1_000_000,
    }
)
producer.init_transactions()
consumer.subscribe([source])
states = defaultdict(new_state)
decode, encode = msgspec.json.decode, msgspec.json.encode
while True:
    if not (messages := consumer.consume(50_000, 0.1)):
        continue
    producer.begin_transaction()
    touched = {}
    for message in messages:
        key, partition = message.key(), message.partition()
        decision = decide(decode(message.value()), states[key], source, partition, message.offset())
        producer.produce(sink, encode(decision), key, partition)
        touched[key] = partition
    for key, partition in touched.items():
        producer.produce(f"{group}.checkpoints", encode(states[key]), key, partition)
    positions = consumer.position(consumer.assignment())
    producer.send_offsets_to_transaction(positions, consumer.consumer_group_metadata())
    producer.commit_transaction()
