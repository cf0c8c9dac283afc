"""A broker that limits topic settings, as managed clusters do."""

import subprocess

import pytest

from fdrstream.demo.broker import maven_jars
from tests.support.world import ROOT


@pytest.fixture(scope="module")
def broker(start_broker, program, tmp_path_factory):
    def add_policy(broker):
        classes, source = (
            tmp_path_factory.mktemp("policy"),
            ROOT / "tests/support/ManagedPolicy.java",
        )
        jars = maven_jars("kafka_2.13") / "*"
        subprocess.run([program("javac"), "-cp", jars, "-d", classes, source], check=True)
        broker.plugins.append(classes)
        broker.properties["create.topic.policy.class.name"] = "ManagedPolicy"

    program("mvn")
    broker = start_broker(add_policy)
    yield broker
    broker.kill()


def test_topics_get_the_settings_that_are_allowed(world):
    world.output = world.kafka["output_topic"] = f"{world.group}.brief"
    service = world.serve().ready()
    world.send(world.events(200))
    world.judge()
    assert world.topic_settings(world.state)["cleanup.policy"] == "compact"
    assert world.topic_settings(world.repartition)["retention.ms"] == "-1"
    assert "segment.bytes is not yours to set" in service.log
    assert "ninety days at most" in service.log
    assert f"{world.output} has retention.ms=604800000: decisions expire" in service.log


def test_a_refusal_quotes_the_broker(world):
    for command in ["serve", "--http-port=0"], ["publish", ROOT / "examples/results.csv"]:
        done = world.run(*command, partitions=7)
        assert done.returncode == 2
        assert "POLICY_VIOLATION: this plan allows six partitions" in done.stderr
