"""State, input and output that no longer belong together."""

import signal
from pathlib import Path

from tests.support.world import World, wait_until


def lose_the_tail(broker, world, size):
    """As a power cut does, or the election of a replica that was behind."""
    broker.process.terminate()
    broker.process.wait()
    folder = input_folder(broker, world)
    with next(folder.glob("*.log")).open("r+b") as segment:
        segment.truncate(size)
    for pattern in "*index", "*.snapshot":
        for file in folder.glob(pattern):
            file.unlink()
    broker.start()


def input_folder(broker, world):
    return Path(broker.properties["log.dirs"], f"{world.input}-0")


def test_input_that_was_truncated_and_has_grown_again_is_refused(start_broker, tmp_path):
    """One service is stopped meanwhile. The other only sleeps, and keeps its clients."""
    broker = start_broker()
    for name in "stopped", "sleeping":
        (tmp_path / name).mkdir()
    with (
        World(broker.address, tmp_path / "stopped") as world,
        World(broker.address, tmp_path / "sleeping", timeouts_ms=120_000) as other,
    ):
        world.create(world.input, partitions=1)
        other.input = other.kafka["input_topic"] = world.input
        world.send(world.events(100))
        size = next(input_folder(broker, world).glob("*.log")).stat().st_size
        world.send(world.events(100))
        first, sleeper = world.serve(), other.serve()
        world.judge()
        wait_until(lambda: sleeper.metric("events_total", outcome="decided") == 200)
        first.stop()
        sleeper.process.send_signal(signal.SIGSTOP)

        lose_the_tail(broker, world, size)
        world.send(world.events(150))
        sleeper.thaw()
        for service in world.serve(), sleeper:
            refusal = service.refusal()
            assert "truncated at offset 100 after it was read to 200" in refusal
            assert "--accept-input-loss" in refusal
        assert len(other.decisions()) == 200

        accepting = world.serve("--accept-input-loss")
        world.judge()  # the 150 too, which lie where tests had been read before
        accepting.stop()
        world.serve().ready()
    broker.kill()
