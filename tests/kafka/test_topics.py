"""How topics are created, and what the start says about those that it finds."""

import re

from tests.support.world import wait_until

DAY = "86400000"


def warnings(service):
    return [line for line in service.ready().log.splitlines() if "warning" in line.lower()]


def topics_in(lines, words):
    [line] = [line for line in lines if words in line]
    return set(re.findall(r"g[0-9a-f]{8}\.\w+", line))


def test_missing_topics_are_created_to_keep_decisions_and_abort_markers(world):
    said = warnings(world.serve(partitions=3))
    topics = world.input, world.output, world.dead, world.state, world.repartition
    assert [len(world.partitions(topic)) for topic in topics] == [3] * 5
    for topic in world.output, world.repartition:
        settings = world.topic_settings(topic)
        assert (settings["retention.ms"], settings["retention.bytes"]) == ("-1", "-1")
    assert world.topic_settings(world.state)["delete.retention.ms"] == DAY
    assert topics_in(said, "one replica") == topics_in(said, "min.insync.replicas=1") == {*topics}
    assert len(said) == 2


def test_the_start_names_what_endangers_decisions_once(world):
    world.create(world.input, 1)
    world.create(world.output, 1, retention_bytes=10**9, unclean_leader_election_enable="true")
    world.create(world.state, 1, cleanup_policy="compact", delete_retention_ms=5000)
    service = world.serve().ready()
    world.grow(world.input, 2)
    wait_until(lambda: service.log.count("ready:") > 1)
    said = warnings(service)
    assert topics_in(said, "retention.ms=604800000 and retention.bytes=") == {world.output}
    assert topics_in(said, "unclean.leader.election.enable=true") == {world.output}
    assert topics_in(said, "delete.retention.ms=5000") == {world.state}
    assert topics_in(said, "For more homes, set kafka.partitions") == {world.state}
    assert world.topic_settings(world.state)["delete.retention.ms"] == "5000"


def test_a_state_topic_of_the_earlier_release_gets_a_day_for_its_abort_markers(world, old_release):
    world.serve(old=True).ready().stop()
    before = world.topic_settings(world.state)
    assert before["delete.retention.ms"] == "600000"
    world.serve().ready()
    wait_until(
        lambda: world.topic_settings(world.state) == before | {"delete.retention.ms": DAY}, 20
    )


def test_an_impossible_replication_factor_is_refused_in_the_brokers_words(world):
    done = world.run("serve", "--http-port=0", replication_factor=3)
    assert done.returncode == 2
    assert "replication_factor 3" in done.stderr
    assert "only 1 broker(s) are registered" in done.stderr
