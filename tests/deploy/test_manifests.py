"""No container engine is needed: files are validated, and their commands are run directly."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from fdrstream.demo.broker import free_port
from fdrstream.kafka_io import TESTED_VERSIONS
from fdrstream.serve.service import SHUTDOWN_SECONDS
from tests.support.world import ROOT, World, wait_until

BIN = Path(sys.executable).parent
DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())
POD = yaml.safe_load((DEPLOY / "kubernetes/deployment.yaml").read_text())["spec"]["template"][
    "spec"
]


@pytest.mark.parametrize(
    "command",
    [
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
        ["hadolint", "deploy/Dockerfile"],
        ["kubernetes-validate", "--strict", *(f"deploy/{f}" for f in KUSTOMIZATION["resources"])],
    ],
    ids=lambda command: command[0],
)
def test_the_files_are_valid(command):
    done = subprocess.run(
        [BIN / command[0], *command[1:]], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_compose_pins_images_binds_loopback_and_mounts_files_that_exist():
    for service in COMPOSE.values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounts = [volume.split(":")[0] for volume in service.get("volumes", [])]
        assert all((ROOT / path).is_file() for path in mounts if path.startswith("."))


def test_the_image_gets_the_tested_client_the_extras_and_time_to_shut_down():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    [client] = [it for it in project["dependencies"] if it.startswith("kafka-python")]
    assert client.partition("==")[2] in TESTED_VERSIONS
    extras = set(re.search(r"/source\[(.*)\]", DOCKERFILE)[1].split(","))
    assert extras == project["optional-dependencies"].keys() - {"plot", "test", "dev"}
    assert POD["terminationGracePeriodSeconds"] > SHUTDOWN_SECONDS
    assert int(COMPOSE["fdrstream"]["stop_grace_period"].removesuffix("s")) > SHUTDOWN_SECONDS


@pytest.fixture(scope="module")
def compose_broker(start_broker):
    """Kafka with the compose file's settings, addresses and data folder aside."""

    def configure(broker):
        environment = dict(COMPOSE["kafka"]["environment"])
        ports = {"19092": broker.port, "9092": free_port(), "9093": broker.controller_port}
        broker.cluster_id, data = environment.pop("CLUSTER_ID"), broker.properties["log.dirs"]
        broker.properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): re.sub(
                r"[\w.]+:(\d+)", lambda address: f"127.0.0.1:{ports[address[1]]}", value
            )
            for name, value in environment.items()
        } | {"log.dirs": data}

    broker = start_broker(configure)
    yield broker
    broker.kill()


def run_image(world, arguments, environment, mounts):
    [entrypoint] = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.M)[1])
    environment = dict(re.findall(r"(FDRSTREAM_\w+)=(\S+)", DOCKERFILE)) | environment
    addresses = {"FDRSTREAM_KAFKA__BOOTSTRAP_SERVERS": world.kafka["bootstrap_servers"]}
    addresses["FDRSTREAM_HTTP__HOST"] = "127.0.0.1"
    assert addresses.keys() <= environment.keys()
    addresses["FDRSTREAM_HTTP__PORT"] = str(port := free_port())
    command = [BIN / entrypoint, *(mounts.get(argument, argument) for argument in arguments)]
    return world.launch(command, os.environ | environment | addresses, port)


def test_the_commands_of_compose_and_kubernetes_run_and_pass_their_own_probes(
    compose_broker, tmp_path
):
    ours, feed, [container] = COMPOSE["fdrstream"], COMPOSE["feed"], POD["containers"]
    mounts = {volume.split(":")[1]: ROOT / volume.split(":")[0] for volume in ours["volumes"]}
    [folder] = [
        mount["mountPath"] for mount in container["volumeMounts"] if mount["name"] == "config"
    ]
    config_map = {
        f"{folder}/{f}": DEPLOY / f for f in KUSTOMIZATION["configMapGenerator"][0]["files"]
    }
    with World(compose_broker.address, tmp_path) as world:
        composed = run_image(world, ours["command"], ours["environment"], mounts).ready()
        check = ours["healthcheck"]["test"][-1].replace("http://127.0.0.1:9464", composed.url)
        subprocess.run([sys.executable, "-c", check], check=True)
        feeding = run_image(world, feed["command"], feed["environment"], {})
        wait_until(lambda: composed.metric("tests_total", procedure="lord_decay"))
        composed.stop()

        variables = {variable["name"]: variable["value"] for variable in container["env"]}
        pod = run_image(world, container["args"], variables, config_map).ready()
        wait_until(lambda: pod.metric("tests_total", procedure="lord"))
        for probe in "startupProbe", "livenessProbe", "readinessProbe":
            assert pod.get(container[probe]["httpGet"]["path"])[0] == 200
        feeding.stop()
        pod.stop()
        assert json.loads(pod.log.splitlines()[-1])["message"] == "stopped"
