import socket
import sys

from fdrstream.demo.broker import free_port
from tests.support.prometheus import scraping
from tests.support.world import World, wait_until


def test_a_process_that_cannot_reach_kafka_and_is_restarted_raises_alerts(program, tmp_path):
    port = free_port()
    command = [sys.executable, "-m", "fdrstream", "serve", f"--http-port={port}"]

    def sooner(rules):
        return rules.replace("for: 2m", "for: 15s")

    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        World(f"127.0.0.1:{mute.getsockname()[1]}", tmp_path) as world,
        scraping(program, tmp_path, f"127.0.0.1:{port}", sooner) as query,
    ):

        def restart_and_look():
            if not world.services or world.services[-1].process.poll() is not None:
                world.launch(command, world.environment(connect_timeout_ms=3000), port)
            firing = {alert["alertname"] for alert in query('ALERTS{alertstate="firing"}')}
            return firing >= {"FdrstreamNotReady", "FdrstreamRestarting"}

        wait_until(restart_and_look, 180)
