"""Publish an experiment's totals every day, and act as soon as there is a decision.

python examples/experiment.py localhost:9092

The service must give the stream a procedure for looks, as deploy/fdrstream.toml and the demo do.
"""

import json
import sys
import time

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

STREAM, ID = "live/shipping", "free-shipping/banner"
PLANNED_DAYS, USERS_A_DAY = 14, 2000
RATES = 0.10, 0.12  # of the control and the treatment
PATIENCE_SECONDS = 60


def totals(day):
    """Stands in for your warehouse."""
    users = day * USERS_A_DAY
    return {
        "control_n": users,
        "control_successes": round(RATES[0] * users),
        "treatment_n": users,
        "treatment_successes": round(RATES[1] * users),
    }


def await_decision(consumer, progress):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        for record in consumer:  # ends after a second of silence
            decision = json.loads(record.value)
            if (decision["stream"], decision["id"]) == (STREAM, ID):
                if "outcome" not in decision:
                    sys.exit(
                        f"{STREAM} runs {decision['procedure']}, and needs a looks_* procedure"
                    )
                if decision["outcome"] != "continue" or decision["clock"] >= progress:
                    return decision
            if time.monotonic() > deadline:
                break
    sys.exit("no decision came: is the service running? See also `fdrstream dead-letters`.")


def run(producer, consumer):
    for day in range(1, PLANNED_DAYS + 1):
        look = {"stream": STREAM, "id": ID, "progress": day / PLANNED_DAYS, **totals(day)}
        producer.send("fdrstream.results", json.dumps(look).encode(), STREAM.encode()).get(30)
        decision = await_decision(consumer, look["progress"])
        if decision["discovery"]:
            # A two-sided discovery can be a loss.
            action = "ship" if decision["direction"] == "greater" else "roll back"
            return f"day {day}: {action}, effect {decision['effect']:+.3f}"
        if decision["outcome"] != "continue":
            break
        print(f"day {day}: continue")
    return f"day {day}: hold, {decision['outcome']}"


def main(servers):
    try:
        with (
            KafkaProducer(bootstrap_servers=servers) as producer,
            KafkaConsumer(
                "fdrstream.decisions",
                bootstrap_servers=servers,
                auto_offset_reset="earliest",
                isolation_level="read_committed",  # or rolled-back decisions would show too
                consumer_timeout_ms=1000,
            ) as consumer,
        ):
            return run(producer, consumer)
    except KafkaError as error:
        sys.exit(f"Kafka at {servers}: {error}")


if __name__ == "__main__":
    print(main(sys.argv[1] if len(sys.argv) > 1 else "localhost:9092"))
