"""One test's topics and service processes. It reads and writes through confluent-kafka alone."""

import itertools
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from contextlib import contextmanager
from pathlib import Path

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
)
from kafka import KafkaAdminClient
from kafka.protocol.admin import AlterClientQuotasRequest
from prometheus_client.parser import text_string_to_metric_families

from fdrstream.config.loading import load_settings
from fdrstream.demo.broker import free_port
from tests.support import release
from tests.support.oracle import judge

ROOT = Path(__file__).parents[2]
QUICK_FAULTS = {
    "group.min.session.timeout.ms": "1000",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "500",
    "log.cleaner.backoff.ms": "300",
}
_PRODUCING = {
    "partitioner": "murmur2",
    "enable.idempotence": True,
    "queue.buffering.max.messages": 10**6,
}
_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s"
        time.sleep(0.05)
    return result


def http_get(url):
    try:
        with _NO_PROXY.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def done(futures):
    return [future.result() for future in futures.values()]


def _text_headers(message):
    return {name: value and value.decode(errors="replace") for name, value in message.headers()}


def keyed(event):
    return {"key": event["stream"]}


def scattered(event):
    """Most streams arrive away from their homes, and are rerouted."""
    return {"partition": int(event["stream"].split("-")[1]) % 4}


class Service:
    def __init__(self, command, environment, log_file, port):
        self.url, self._log_file = f"http://127.0.0.1:{port}", log_file
        with log_file.open("w") as log:
            self.process = subprocess.Popen(command, env=environment, stderr=log, cwd=ROOT)

    @property
    def log(self):
        return self._log_file.read_text()

    def get(self, path):
        return http_get(self.url + path)

    def ready(self):
        wait_until(lambda: self.process.poll() is not None or self.get("/readyz")[0] == 200)
        assert self.process.poll() is None, self.log
        return self

    def partitions(self):
        status, body = self.get("/streams?limit=0")
        instance = json.loads(body)["instance"] if status == 200 else {"not_ready": True}
        return [] if instance["not_ready"] else instance["partitions"]

    def samples(self, name, **labels):
        return [
            sample
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"fdrstream_{name}" and labels.items() <= sample.labels.items()
        ]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()

    def refusal(self):
        """What it said as it ended with status 1."""
        assert self.process.wait(60) == 1, self.log
        assert "Traceback" not in self.log
        return self.log.splitlines()[-1]

    def wait_until_frozen(self):
        assert os.WIFSTOPPED(os.waitpid(self.process.pid, os.WUNTRACED)[1])

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class World:
    old = False  # whether commands run the earlier release unless told

    def __init__(self, servers, directory, timeouts_ms=3000):
        self.directory, self.group = directory, f"g{uuid.uuid4().hex[:8]}"
        self.input, self.output, self.dead, self.state, self.repartition = (
            f"{self.group}.{kind}" for kind in ("in", "out", "dead", "state", "repartition")
        )
        self.config = {"bootstrap.servers": servers, "log_level": 0}
        self.admin = AdminClient(self.config)
        self.kafka = {
            "bootstrap_servers": servers,
            "group": self.group,
            "input_topic": self.input,
            "output_topic": self.output,
            "dead_letter_topic": self.dead,
        }
        if timeouts_ms:
            self.kafka |= {"session_timeout_ms": timeouts_ms, "transaction_timeout_ms": timeouts_ms}
        self.variables = {}  # more for every command's environment
        self.services, self.sent, self._known = [], [], set()
        self._random, self._serials = random.Random(0), itertools.count()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for service in self.services:
            service.kill()
            print(service.log)

    def environment(self, **settings):
        """A bare key is under [kafka]; others are written `limits__dedup_window`."""
        return (
            os.environ
            | self.variables
            | {
                f"FDRSTREAM_{key if '__' in key else 'kafka__' + key}".upper(): str(value)
                for key, value in (self.kafka | settings).items()
            }
        )

    def settings(self, **settings):
        return load_settings(None, self.environment(**settings), {}).kafka

    def _environment_of_release(self, old, settings):
        environment = self.environment(**settings)
        return (
            release.environment(environment) if old or (old is None and self.old) else environment
        )

    def serve(self, *flags, fault=None, old=None, **settings):
        port = free_port()
        launcher = ["tests.support.faults", fault] if fault else ["fdrstream"]
        command = [
            sys.executable,
            "-m",
            *launcher,
            "serve",
            f"--http-port={port}",
            *map(str, flags),
        ]
        return self.launch(command, self._environment_of_release(old, settings), port)

    def launch(self, command, environment, port):
        log_file = self.directory / f"service-{len(self.services)}.log"
        self.services.append(Service(command, environment, log_file, port))
        return self.services[-1]

    def run(self, *arguments, stdin="", old=None, **settings):
        command = [sys.executable, "-m", "fdrstream", *map(str, arguments)]
        environment = self._environment_of_release(old, settings)
        return subprocess.run(command, env=environment, input=stdin, capture_output=True, text=True)

    def create(self, topic, partitions=4, replicas=1, on_broker=None, **config):
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        placing = (
            {"replica_assignment": [[on_broker]] * partitions}
            if on_broker
            else {"replication_factor": replicas}
        )
        done(self.admin.create_topics([NewTopic(topic, partitions, config=config, **placing)]))
        wait_until(lambda: self.partitions(topic))

    def delete(self, *topics):
        self._known.clear()
        done(self.admin.delete_topics(list(topics)))
        wait_until(lambda: not any(map(self.partitions, topics)))

    def grow(self, topic, partitions):
        done(self.admin.create_partitions([NewPartitions(topic, partitions)]))
        wait_until(lambda: len(self.partitions(topic)) == partitions)

    def topic_settings(self, topic):
        [found] = done(self.admin.describe_configs([ConfigResource("topic", topic)]))
        return {name: entry.value for name, entry in found.items()}

    def configure(self, topic, name, value):
        entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
        resource = ConfigResource("topic", topic, incremental_configs=[entry])
        done(self.admin.incremental_alter_configs([resource]))
        wait_until(lambda: self.topic_settings(topic)[name] == value)

    def expire(self, topic, before=-1):
        """As retention would. By default all of it."""
        done(
            self.admin.delete_records(
                [TopicPartition(topic, n, before) for n in self.partitions(topic)]
            )
        )

    def limit_producing(self, bytes_per_second):
        """A quota on the service's client id, or with None no longer. Only kafka-python can."""
        limit = ("producer_byte_rate", int(bytes_per_second or 0), bytes_per_second is None)
        request = AlterClientQuotasRequest(entries=[([("client-id", "fdrstream")], [limit])])
        with KafkaAdminClient(bootstrap_servers=self.config["bootstrap.servers"]) as admin:
            [answer] = admin._manager.run(admin._manager.send, request).entries
        assert answer.error_code == 0, answer

    def partitions(self, topic):
        found = self.admin.list_topics(timeout=30).topics.get(topic)
        return sorted(found.partitions) if found else []

    def members(self):
        return done(self.admin.describe_consumer_groups([self.group]))[0].members

    def producer(self, **options):
        options = {key.replace("_", "."): value for key, value in options.items()}
        return Producer(self.config | _PRODUCING | options)

    def open_transaction(self, timeout_ms=60_000):
        producer = self.producer(
            transactional_id=uuid.uuid4().hex, transaction_timeout_ms=timeout_ms
        )
        producer.init_transactions(30)
        producer.begin_transaction()
        return producer

    def events(self, count, streams=12):
        """Without ids, so that no record read twice could be dropped as a duplicate."""
        draw = self._random
        return [
            {
                "stream": f"stream-{draw.randrange(streams)}",
                "p_value": draw.random() ** draw.choice([1, 1, 12]),
                "metadata": next(self._serials),
            }
            for _ in range(count)
        ]

    def send(self, events, producer=None, place=keyed):
        self.send_raw([{"value": json.dumps(e), **place(e)} for e in events], producer=producer)
        self.sent += events

    def send_raw(self, records, topic=None, producer=None):
        if (topic := topic or self.input) not in self._known and not self.partitions(topic):
            self.create(topic)
        self._known.add(topic)
        producer, errors = self.producer() if producer is None else producer, []
        for record in records:
            producer.produce(topic, **record, on_delivery=lambda error, _: errors.append(error))
        assert producer.flush(120) == 0
        assert not any(errors)

    @contextmanager
    def load(self, per_round=60, place=keyed, **options):
        """Keeps sending while the body runs."""
        stop, producer = threading.Event(), self.producer(**options)
        self.send(self.events(per_round), producer, place)

        def keep_sending():
            while not stop.wait(0.03):
                self.send(self.events(per_round), producer, place)

        thread = threading.Thread(target=keep_sending)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def consumer(self, **options):
        shared = {"group.id": "judge", "enable.auto.commit": False, "check.crcs": True}
        return Consumer(self.config | shared | {"isolation.level": "read_committed"} | options)

    def read(self, topic, at_least=0, seconds=90):
        """All committed records, once there are at least so many."""
        return list(self.reading(topic, at_least, seconds))

    def reading(self, topic, at_least=0, seconds=90):
        numbers = wait_until(lambda: self.partitions(topic))
        options = {
            "enable.partition.eof": True,
            "fetch.wait.max.ms": 50,
            "fetch.queue.backoff.ms": 10,
        }
        reader = self.consumer(**options)
        reader.assign([TopicPartition(topic, number, -2) for number in numbers])
        count, at_end, deadline = 0, set(), time.monotonic() + seconds
        try:
            while count < at_least or len(at_end) < len(numbers):
                assert time.monotonic() < deadline, f"{count} of {at_least} in {topic}"
                for message in reader.consume(10_000, 0.05):
                    if not (error := message.error()):
                        count += 1
                        yield message
                        at_end.discard(message.partition())
                    elif error.code() == KafkaError._PARTITION_EOF:
                        at_end.add(message.partition())
                    elif error.code() == KafkaError._BAD_MSG:
                        raise KafkaException(error)
        finally:
            reader.close()

    def decisions(self, at_least=0):
        return [json.loads(message.value()) for message in self.read(self.output, at_least)]

    def dead_letters(self, at_least=0):
        return [
            (message.key(), message.value(), _text_headers(message))
            for message in self.read(self.dead, at_least)
        ]

    def drained(self):
        """Whether the group has committed the end of its input, so no repeat can still come."""
        topics = self.input, self.repartition
        partitions = [TopicPartition(topic, n) for topic in topics for n in self.partitions(topic)]
        reader = self.consumer(**{"group.id": self.group})
        try:
            offsets = reader.committed(partitions, 30)
            return all(
                max(at.offset, 0) == reader.get_watermark_offsets(at, 30)[1] for at in offsets
            )
        finally:
            reader.close()

    def judge(self, in_order=True):
        self.read(self.output, len(self.sent))
        wait_until(self.drained)
        judge(self.sent, self.decisions(len(self.sent)), in_order)
