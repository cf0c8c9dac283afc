"""The real `fdrstream serve` as a child process, watched from outside as a user would."""

import json
import os
import subprocess
import sys
import time
import urllib.request
from contextlib import ExitStack, closing

from prometheus_client.parser import text_string_to_metric_families

from fdrstream.config.loading import PREFIX
from fdrstream.config.settings import Settings
from fdrstream.demo.broker import free_port
from fdrstream.demo.scoreboard import Scoreboard
from fdrstream.demo.stopping import Stop
from fdrstream.errors import Failure
from fdrstream.kafka_io.admin import Admin
from fdrstream.kafka_io.consumers import LogReader

_NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class DemoService:
    def __init__(
        self, settings: Settings, scores: Scoreboard, stack: ExitStack, stop: Stop
    ) -> None:
        kafka, port = settings.kafka, free_port()
        self.url = f"http://127.0.0.1:{port}/"
        self._scores, self._stop = scores, stop
        # Only these tables are handed on: the demo must never reach a configured cluster.
        environment = {k: v for k, v in os.environ.items() if not k.startswith(PREFIX)}
        for name, value in settings.model_dump(
            include={"policy", "streams", "mapping", "limits"}
        ).items():
            environment[PREFIX + name.upper()] = json.dumps(value)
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

    def show_new_decisions(self) -> None:
        self._pause()
        ends = self._admin.settled_offsets(list(self._read_to))
        for batch in self._reader.read(self._read_to, ends):
            for value in filter(None, batch.values):
                self._scores.add(value)
        self._read_to = ends

    def wait_for(self, events: int) -> dict[str, int]:
        """Show decisions until this many events have an outcome. Returns the counts by outcome."""
        while True:
            counts = {
                sample.labels["outcome"]: int(sample.value)
                for family in text_string_to_metric_families(self._get("metrics") or "")
                for sample in family.samples
                if sample.name == "fdrstream_events_total"
                and sample.labels["outcome"] != "rerouted"
            }
            self.show_new_decisions()
            if (
                counts
                and sum(counts.values()) >= events
                and self._scores.tests >= counts["decided"]
            ):
                return counts
