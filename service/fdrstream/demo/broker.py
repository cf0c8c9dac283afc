"""A real Apache Kafka on loopback, fetched with Maven. The tests and benchmarks use it too."""

import base64
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from pathlib import Path
from typing import Self

from fdrstream.errors import Failure

KAFKA_VERSION = "4.4.0"
_START_SECONDS = 90
_STARTED = re.compile(rb"Kafka Server started|\[KafkaServer id=\d+\] started")
_PROPERTIES = {
    "auto.create.topics.enable": "false",
    "offsets.topic.num.partitions": "1",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    "log.cleaner.dedupe.buffer.size": str(32 << 20),
}


class NoBroker(Failure):
    """A local broker cannot be had here."""


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fdrstream"


def maven_jars(artifact: str, version: str = KAFKA_VERSION) -> Path:
    """The folder of an Apache Kafka artifact and all that it needs, downloaded once."""
    if not shutil.which("java"):
        raise NoBroker("Kafka needs Java 17 or later, and `java` is not on the PATH")
    cache = cache_folder()
    jars = cache / f"{artifact}-{version}"
    if jars.is_dir():
        return jars
    if not shutil.which("mvn"):
        raise NoBroker("Kafka is fetched with Maven, and `mvn` is not on the PATH")
    wanted = [
        ("org.apache.kafka", artifact, version),
        ("org.slf4j", "slf4j-simple", "1.7.36"),
    ]
    coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    dependencies = "".join(f"<dependency>{coordinates.format(*one)}</dependency>" for one in wanted)
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            Path(work, "pom.xml").write_text(
                "<project><modelVersion>4.0.0</modelVersion>"
                f"{coordinates.format('local', 'jars', 1)}"
                f"<dependencies>{dependencies}</dependencies></project>"
            )
            command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
            _run(command, "Maven could not fetch Kafka", cwd=work)
            if not jars.is_dir():
                Path(work, "jars").rename(jars)
    except OSError as error:
        raise NoBroker(f"cannot keep Kafka in {cache}: {error.strerror}") from None
    return jars


def _run(command: list[str], failure: str, cwd: str | None = None) -> None:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise NoBroker(f"{failure}: {(done.stderr.strip() or done.stdout.strip())[:400]}")


def _write_properties(file: Path, properties: dict[str, str]) -> str:
    file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
    return str(file)


def _spawn(command: list[str], log_file: Path) -> subprocess.Popen[bytes]:
    """In its own session, so that Ctrl-C leaves the order of stopping to us."""
    with log_file.open("wb") as log:
        return subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


class LocalBroker:
    """One node. `properties` override the defaults, which make a cluster of one.

    Before Kafka 3.3 the controller's port is that of a ZooKeeper, from the same jars.
    """

    def __init__(
        self,
        directory: Path,
        properties: dict[str, str] | None = None,
        version: str = KAFKA_VERSION,
    ) -> None:
        self.port, self.controller_port = free_port(), free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.cluster_id = base64.urlsafe_b64encode(b"\4" + uuid.uuid4().bytes[1:])[:22].decode()
        self.version = version
        self._needs_zookeeper = tuple(map(int, version.split("."))) < (3, 3)
        self.properties = {
            **_PROPERTIES,
            **self._role(),
            "log.dirs": (directory / "data").as_posix(),
            **(properties or {}),
        }
        self.java_options: list[str] = []
        self.plugins: list[Path] = []  # more for the class path
        self.process: subprocess.Popen[bytes] | None = None
        self._zookeeper: subprocess.Popen[bytes] | None = None
        self._directory = directory
        self._log = directory / "broker.log"

    def _role(self) -> dict[str, str]:
        listener, controller = f"PLAINTEXT://{self.address}", f"127.0.0.1:{self.controller_port}"
        if self._needs_zookeeper:
            return {"broker.id": "1", "listeners": listener, "zookeeper.connect": controller}
        return {
            "node.id": "1",
            "process.roles": "broker,controller",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"{listener},CONTROLLER://{controller}",
        }

    def launch(self) -> None:
        """Start the process. Its data survives a restart."""
        classes = [maven_jars("kafka_2.13", self.version) / "*", *self.plugins]
        java = ["java", "-Xmx1g", *self.java_options, "-cp", os.pathsep.join(map(str, classes))]
        self._directory.mkdir(parents=True, exist_ok=True)
        config = _write_properties(self._directory / "server.properties", self.properties)
        if self._needs_zookeeper:
            self._zookeeper = self._zookeeper or self._launch_zookeeper(java)
        elif not (self._directory / "data").exists():
            storage = ["kafka.tools.StorageTool", "format", "-t", self.cluster_id, "-c", config]
            _run([*java, *storage], "Kafka, which needs Java 17 or later, did not start")
        self.process = _spawn([*java, "kafka.Kafka", config], self._log)

    def _launch_zookeeper(self, java: list[str]) -> subprocess.Popen[bytes]:
        properties = {
            "dataDir": (self._directory / "zookeeper").as_posix(),
            "clientPortAddress": "127.0.0.1",
            "clientPort": str(self.controller_port),
            "admin.enableServer": "false",
        }
        config = _write_properties(self._directory / "zookeeper.properties", properties)
        main = "org.apache.zookeeper.server.ZooKeeperServerMain"
        return _spawn([*java, main, config], self._directory / "zookeeper.log")

    def wait_until_started(self) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not _STARTED.search(log := self._log.read_bytes()):
            if not self.process or self.process.poll() is not None or time.monotonic() > deadline:
                raise NoBroker(f"Kafka did not start: {log[-600:].decode(errors='replace')}")
            time.sleep(0.1)

    def start(self) -> Self:
        try:
            self.launch()
            self.wait_until_started()
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self) -> None:
        for process in filter(None, (self.process, self._zookeeper)):
            process.kill()
            process.wait()
        self._zookeeper = None
