"""`python -m tests.support.faults ACTION:WHEN:STEP ARGS...` runs fdrstream with one fault in it."""

import os
import signal
import sys
import time

from kafka import KafkaProducer

from fdrstream.cli.main import main
from fdrstream.kafka_io.producers import TransactionalWriter
from fdrstream.monitoring.board import Board
from fdrstream.serve import restore
from fdrstream.serve.pipeline import Pipeline

# Where, and at which call. The first transaction only takes the partitions over.
STEPS = {
    "restore": (restore, "latest_values", 2),
    "begin": (TransactionalWriter, "begin", 3),
    "decide": (Pipeline, "process", 3),
    "checkpoint": (Pipeline, "checkpoint", 3),
    "offsets": (KafkaProducer, "send_offsets_to_transaction", 3),
    "commit": (KafkaProducer, "commit_transaction", 3),
    "metrics": (Board, "record", 3),
}


def act(action):
    if action == "raise":
        raise OSError("an injected fault")
    time.sleep(0.3)  # lets what is queued reach the broker
    os.kill(os.getpid(), signal.SIGKILL if action == "kill" else signal.SIGSTOP)
    time.sleep(1.5)  # lets a thawed process learn that it has been dropped from the group


def inject(action, when, step):
    owner, name, due = STEPS[step]
    original, calls = getattr(owner, name), 0

    def wrapped(*arguments):
        nonlocal calls
        calls += 1
        if (calls, when) == (due, "before"):
            act(action)
        result = original(*arguments)
        if (calls, when) == (due, "after"):
            act(action)
        return result

    setattr(owner, name, wrapped)


if __name__ == "__main__":
    inject(*sys.argv[1].split(":"))
    sys.exit(main(sys.argv[2:]))
