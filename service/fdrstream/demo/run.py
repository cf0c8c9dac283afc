"""`demo`: start a broker and the service, feed them, show the results, and stop them."""

import itertools
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from fdrstream.commands.decide import decide
from fdrstream.commands.publish import open_publisher, publish
from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.demo.broker import KAFKA_VERSION, LocalBroker, NoBroker, maven_jars
from fdrstream.demo.feed import endless_feed, simulated_events
from fdrstream.demo.scoreboard import Scoreboard
from fdrstream.demo.service import DemoService
from fdrstream.demo.stopping import Stop
from fdrstream.files.reading import InputFile, check_readable
from fdrstream.terminal import counted, tell

_SIMULATED_ROUNDS, _EVENTS_PER_ROUND = 20, 250


def feed_for_ever(kafka: KafkaSettings, stop: Stop) -> None:
    with open_publisher(kafka) as publisher:
        for records in endless_feed():
            stop.check()
            publisher.send(records)


def demo(file: InputFile | None, settings: Settings, keep_running: bool, stop: Stop) -> None:
    """Once the results are out, being stopped is a normal end."""
    scores, finished = Scoreboard(truth_known=file is None), False
    try:
        with ExitStack() as stack, stop.allowed():
            if file:
                check_readable(file, settings)
            with stop.put_off():
                directory = Path(stack.enter_context(TemporaryDirectory(prefix="fdrstream-")))
            try:
                kafka = _start_broker(directory / "kafka", stack, stop)
            except NoBroker as error:
                tell(f"no broker: {error}", "running the same engine on SQLite instead")
                _on_sqlite(file, settings, directory, scores)
                return
            local = settings.model_copy(update={"kafka": kafka})
            service = DemoService(local, scores, stack, stop)
            sent = publish(file, local) if file else _feed_simulation(local, service)
            outcomes = service.wait_for(sent)
            repeats, dead = outcomes["duplicate"], outcomes["dead_letter"]
            not_tested = f"{counted(repeats, 'duplicate')} dropped, {counted(dead, 'dead letter')}"
            with stop.put_off():
                print(scores.summary(not_tested), flush=True)
                finished = True
            if keep_running:
                address = kafka.bootstrap_servers[0]
                tell("", f"still running: {service.url} and Kafka at {address}; Ctrl-C stops")
                _keep_running(local, service, scores, simulate=file is None)
    except KeyboardInterrupt:
        if not finished:
            raise


def _start_broker(directory: Path, stack: ExitStack, stop: Stop) -> KafkaSettings:
    tell(f"starting Apache Kafka {KAFKA_VERSION} (the first run downloads it)")
    maven_jars("kafka_2.13")  # here, where the download can be interrupted
    broker = LocalBroker(directory)
    stack.callback(broker.kill)
    with stop.put_off():
        broker.launch()
    broker.wait_until_started()
    return KafkaSettings(bootstrap_servers=[broker.address])


def _rounds() -> Iterator[list[tuple[str, bytes]]]:
    events = simulated_events()
    for _ in range(_SIMULATED_ROUNDS):
        yield list(itertools.islice(events, _EVENTS_PER_ROUND))


def _feed_simulation(settings: Settings, service: DemoService) -> int:
    with open_publisher(settings.kafka) as publisher:
        for records in _rounds():
            publisher.send(records)
            service.show_new_decisions()
    return _SIMULATED_ROUNDS * _EVENTS_PER_ROUND


def _keep_running(
    settings: Settings, service: DemoService, scores: Scoreboard, simulate: bool
) -> None:
    scores.show_all = True
    with open_publisher(settings.kafka) as publisher:
        for records in endless_feed():
            if simulate:
                publisher.send(records)
            service.show_new_decisions()


def _on_sqlite(
    file: InputFile | None, settings: Settings, directory: Path, scores: Scoreboard
) -> None:
    if file is None:
        feed = directory / "feed.jsonl"
        feed.write_bytes(b"\n".join(value for records in _rounds() for _, value in records))
        file = InputFile(str(feed))

    def show(decisions: bytes) -> None:
        for line in decisions.splitlines():
            scores.add(line)

    print(scores.summary(decide(file, settings, directory / "state.db", show).not_tested()))
