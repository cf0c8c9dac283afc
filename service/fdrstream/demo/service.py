"""The real `fdrstream serve` as a child process, watched from outside as a user would."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing

import msgspec
from prometheus_client.parser import text_string_to_metric_families

from fdrstream.config.loading import PREFIX
from fdrstream.config.settings import Settings
from fdrstream.demo.broker import free_port
from fdrstream.demo.stopping import Stop
from fdrstream.errors import Failure
from fdrstream.events.records import Decision
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.consumers import LogReader
from fdrstream.terminal import counted

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class DemoService:
    def __init__(self, settings: Settings, stack: ExitStack, stop: Stop) -> None:
        kafka, port = settings.kafka, free_port()
        self.url = f"http://127.0.0.1:{port}/"
        self._stop = stop
        self._decisions_read = 0
        self._reported: Counter[str] = Counter()
        # Only these tables are handed on: the demo must never reach a configured cluster.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(PREFIX)}
        for name, value in settings.model_dump(
            include={"policy", "streams", "mapping", "select", "headers", "limits"}
        ).items():
            environment[PREFIX + name.upper()] = json.dumps(value)
        environment[PREFIX + "KAFKA__REPLICATION_FACTOR"] = "1"  # on purpose, so no warning
        flags = [f"--bootstrap-servers={kafka.bootstrap_servers[0]}", f"--http-port={port}"]
        with stop.put_off():
            self._process = subprocess.Popen(
                [sys.executable, "-m", "fdrstream", "serve", "--log-level=warning", *flags],
                env=environment,
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.callback(self._process.wait)
            stack.callback(self._process.terminate)
        while self._get("readyz") is None:
            self._pause()
        self._admin = stack.enter_context(closing(Admin(kafka)))
        self._reader = stack.enter_context(closing(LogReader(kafka)))
        output = self._admin.topics([kafka.output_topic])[kafka.output_topic]
        self._read_to = dict.fromkeys(output.partitions(), 0)

    def _get(self, path: str) -> str | None:
        try:
            with _NO_PROXY.open(self.url + path, timeout=5) as response:
                return str(response.read().decode())
        except OSError:
            return None

    def _pause(self) -> None:
        self._stop.check()
        if self._process.poll() is not None:
            raise Failure(f"the service ended with exit status {self._process.returncode}")
        time.sleep(0.1)

    def read_decisions(self, take: Callable[[Decision], None]) -> None:
        """Those that are new since the last call."""
        self._pause()
        ends = self._admin.settled_offsets(list(self._read_to))
        for batch in self._reader.read(self._read_to, ends):
            for value in filter(None, batch.values):
                self._decisions_read += 1
                take(msgspec.json.decode(value, type=Decision))
        self._read_to = ends

    def _outcomes(self) -> Counter[str]:
        return Counter(
            {
                sample.labels["outcome"]: int(sample.value)
                for family in text_string_to_metric_families(self._get("metrics") or "")
                for sample in family.samples
                if sample.name == "fdrstream_events_total"
                and sample.labels["outcome"] != "rerouted"
            }
        )

    def wait_for(self, events: int, take: Callable[[Decision], None]) -> str:
        """Read decisions until this many more events have an outcome. Says which had no test."""
        while True:
            counts = self._outcomes()
            self.read_decisions(take)
            new = counts - self._reported
            if new.total() >= events and self._decisions_read >= counts["decided"]:
                self._reported = counts
                repeats, dead = new["duplicate"], new["dead_letter"]
                return f"{counted(repeats, 'duplicate')} dropped, {counted(dead, 'dead letter')}"
