"""`demo`: start a broker and the service, feed them, show the results, and stop them."""

import shlex
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec

from fdrstream.commands.decide import decide
from fdrstream.commands.publish import open_publisher, publish
from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.settings import Settings
from fdrstream.demo.acts import simulated_acts, with_live_streams
from fdrstream.demo.broker import KAFKA_VERSION, LocalBroker, NoBroker, maven_jars
from fdrstream.demo.feed import endless_feed
from fdrstream.demo.scoreboard import Scoreboard, is_simulated, show
from fdrstream.demo.service import DemoService
from fdrstream.demo.stopping import Stop
from fdrstream.events.records import Decision
from fdrstream.files.reading import InputFile, check_readable
from fdrstream.terminal import tell

_CAVEAT = "\nGuarantees hold on average, so one run can lie a little above alpha."
_WAYS_ON = """To see decisions of your own:
  {0} decide FILE            # on a file, with no broker
  {0} demo --keep-running    # or make demo KEEP=1; shows how to use `publish` and `decisions`"""
_AN_EVENT = '{"stream": "mine", "id": "first", "p_value": 0.001}'


def feed_for_ever(kafka: KafkaSettings, looks: bool, stop: Stop) -> None:
    with open_publisher(kafka) as publisher:
        for records in endless_feed(looks):
            stop.check()
            publisher.send(records)


def demo(file: InputFile | None, settings: Settings, keep_running: bool, stop: Stop) -> None:
    """Once the results are out, being stopped is a normal end."""
    settings, finished = settings if file else with_live_streams(settings), False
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
                _on_sqlite(file, settings, directory)
                tell("", f"To see your own decisions: {_program()} decide FILE")
                return
            local = settings.model_copy(update={"kafka": kafka})
            service = DemoService(local, stack, stop)
            last_words = _on_kafka(file, local, service)
            with stop.put_off():
                print(last_words, flush=True)
                finished = True
            if keep_running:
                _keep_running(local, service, simulate=file is None)
            tell("", *_WAYS_ON.format(_program()).splitlines())
    except KeyboardInterrupt:
        if not finished:
            raise


def _program() -> str:
    """As it was called, since `make demo` does not put it on the PATH."""
    as_module = Path(sys.argv[0]).suffix == ".py"
    return shlex.join([sys.executable, "-m", "fdrstream"] if as_module else sys.argv[:1])


def _start_broker(directory: Path, stack: ExitStack, stop: Stop) -> KafkaSettings:
    tell(f"starting Apache Kafka {KAFKA_VERSION} (the first run downloads it)")
    maven_jars("kafka_2.13")  # here, where the download can be interrupted
    broker = LocalBroker(directory)
    stack.callback(broker.kill)
    with stop.put_off():
        broker.launch()
    broker.wait_until_started()
    return KafkaSettings(bootstrap_servers=[broker.address])


def _on_kafka(file: InputFile | None, settings: Settings, service: DemoService) -> str:
    """Returns what is left to print."""
    if file:
        scores = Scoreboard(truth_known=False)
        sent = publish(file, settings, allow_sorted=True)
        return scores.summary(service.wait_for(sent, scores.add))
    with open_publisher(settings.kafka) as publisher:
        for act in simulated_acts():
            print(f"\n{act.title}\n", flush=True)
            sent = 0
            for records in act.rounds:
                publisher.send(records)
                sent += len(records)
                service.read_decisions(act.scores.add)
            print(act.scores.summary(service.wait_for(sent, act.scores.add)), flush=True)
    return _CAVEAT


def _keep_running(settings: Settings, service: DemoService, simulate: bool) -> None:
    address = settings.kafka.bootstrap_servers[0]
    tell(
        "",
        f"still running: {service.url} and Kafka at {address}; Ctrl-C stops",
        "In another terminal, publish a result of your own (or a file, in place of -) and see it:",
        f"  echo '{_AN_EVENT}' | {_program()} publish - --bootstrap-servers {address}",
        f"  {_program()} decisions --stream mine --bootstrap-servers {address}",
        "",
    )
    with open_publisher(settings.kafka) as publisher:
        for records in endless_feed(looks=True):
            if simulate:
                publisher.send(records)
            service.read_decisions(_show_unless_simulated)


def _show_unless_simulated(decision: Decision) -> None:
    if not is_simulated(decision):
        show(decision.outcome or ("discovery" if decision.discovery else "no_discovery"), decision)


def _on_sqlite(file: InputFile | None, settings: Settings, directory: Path) -> None:
    def run(file: InputFile, scores: Scoreboard) -> None:
        account = decide(file, settings, directory / "state.db", partial(_each_line, scores.add))
        print(scores.summary(account.not_tested()))

    if file:
        run(file, Scoreboard(truth_known=False))
        return
    for number, act in enumerate(simulated_acts()):
        print(f"\n{act.title}\n")
        feed = directory / f"feed-{number}.jsonl"
        feed.write_bytes(b"\n".join(value for records in act.rounds for _, value in records))
        run(InputFile(str(feed)), act.scores)
    print(_CAVEAT)


def _each_line(take: Callable[[Decision], None], decisions: bytes) -> None:
    for decision in msgspec.json.Decoder(Decision).decode_lines(decisions):
        take(decision)
