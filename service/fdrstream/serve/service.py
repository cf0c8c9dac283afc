"""The process: sessions one after another, HTTP beside them, and a watchdog over both."""

import logging
import os
import signal
import threading
import time
from contextlib import ExitStack

from fdrstream.config.settings import Settings
from fdrstream.kafka_io.batches import BrokerError
from fdrstream.monitoring.web import serve_http
from fdrstream.serve.instance import Instance
from fdrstream.serve.session import Session
from fdrstream.state.versions import DamagedState

log = logging.getLogger(__name__)
SHUTDOWN_SECONDS = 20


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT."""
    instance = Instance(settings, threading.Event())
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: instance.stop.set())
    log.info("serving on %s", serve_http(settings.http, instance.board, instance.health))
    if instance.why_not_fast:
        log.warning("using kafka-python's slower public API: %s", instance.why_not_fast)
    threading.Thread(target=_watch, args=(instance,), name="watchdog", daemon=True).start()
    _run_sessions(instance)
    log.info("stopped")


def _run_sessions(instance: Instance) -> None:
    failures, refused, started = 0, False, False
    # Long enough for the cluster to notice a dead broker, and sooner than the watchdog.
    start_by = time.monotonic() + instance.settings.kafka.stall_timeout_ms / 2000
    while not instance.stop.is_set():
        commits = instance.commits
        try:
            with ExitStack() as clients:
                clients.callback(instance.board.keep_only, set())
                session = Session(instance, clients)
                started = True
                clients.callback(instance.health.loop_turned, ready=False)
                session.run()
        except BrokerError as error:
            failures = 1 if instance.commits > commits + 1 else failures + 1
            # At the start a wrong address or setting is likelier than an outage.
            if not started and (time.monotonic() > start_by or not instance.health.ever_answered):
                raise
            log.warning("%s; starting again from stored state", error)
            time.sleep(min(2, 0.05 * 2 ** min(failures, 6)))
        except DamagedState:
            # A member that lost its place unawares can read another's half-written commit.
            if refused and instance.commits <= commits + 1:
                raise
            refused = True


def _watch(instance: Instance) -> None:
    """Some library calls never return. Ending the process is always safe: Kafka has the state."""
    limit = instance.settings.kafka.stall_timeout_ms / 1000
    stalled = stopping = 0.0
    seen = instance.health.progress
    while stalled < limit and stopping < SHUTDOWN_SECONDS:
        # Counted in ticks, so that a process that was frozen gets its full time to recover.
        time.sleep(0.5)
        stalled = stalled + 0.5 if seen == instance.health.progress else 0
        stopping += 0.5 * instance.stop.is_set()
        seen = instance.health.progress
    why = f"no progress for {limit:g} s" if stalled >= limit else "the shutdown took too long"
    log.error("giving up: %s; Kafka is not answering, or a transaction hangs. Nothing is lost", why)
    os._exit(1)
