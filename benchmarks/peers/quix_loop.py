"""Exactly-once LORD on Quix Streams, with its in-memory store and large batches."""

import sys
import tempfile

from lord import decide, new_state
from quixstreams import Application, message_context
from quixstreams.state.memory import MemoryStore

servers, group, source, sink = sys.argv[1:]


def step(event, store):
    state, context = store.get("lord") or new_state(), message_context()
    decision = decide(event, state, context.topic, context.partition, context.offset)
    store.set("lord", state)
    return decision


with tempfile.TemporaryDirectory() as state_dir:
    app = Application(
        broker_address=servers,
        consumer_group=group,
        processing_guarantee="exactly-once",
        auto_offset_reset="earliest",
        commit_interval=1.0,
        state_dir=state_dir,
        loglevel="ERROR",
        producer_extra_config={"linger.ms": 100, "batch.size": 1 << 20, "compression.type": "lz4"},
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
    )
    app._state_manager._default_store_type = MemoryStore  # there is no public setting
    app.dataframe(app.topic(source)).apply(step, stateful=True).to_topic(app.topic(sink))
    app.run()
