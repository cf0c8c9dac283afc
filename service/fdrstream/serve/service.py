"""The process: sessions one after another, HTTP beside them, and a watchdog over both."""

import logging
import os
import select
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from fdrstream.config.settings import Settings
from fdrstream.kafka_io.batches import BrokerError
from fdrstream.kafka_io.tokens import login_trouble
from fdrstream.monitoring.web import serve_http
from fdrstream.serve.instance import Instance
from fdrstream.serve.session import Session
from fdrstream.serve.ways_on import REPAIR
from fdrstream.state.versions import DamagedState

log = logging.getLogger(__name__)
SHUTDOWN_SECONDS = 20
_STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT}


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT."""
    instance = Instance(settings)
    _on_signals(lambda *_: setattr(instance, "stopping", True))
    try:
        log.info("serving on %s", serve_http(settings.http, instance.board, instance.health))
        if not settings.kafka.fast_path:
            log.warning("using kafka-python's slower public API: kafka.fast_path is off")
        watching = instance, _signal_socket()
        threading.Thread(target=_watch, args=watching, name="watchdog", daemon=True).start()
        _await_registry(instance)
        _run_sessions(instance)
        log.info("stopped")
    finally:
        # As Python ends it drops its handlers, and a signal would replace the exit status.
        _on_signals(signal.SIG_IGN)


def _on_signals(handler: Callable[..., None] | signal.Handlers) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, handler)


def _signal_socket() -> socket.socket:
    """Gets each signal's number. A handler can be late: a waiting main thread may not be woken."""
    readable, written = socket.socketpair()
    written.setblocking(False)
    signal.set_wakeup_fd(written.detach(), warn_on_full_buffer=False)
    return readable


def _await_registry(instance: Instance) -> None:
    """Outside the group, so that an instance with a wrong address or login takes no partitions."""
    if (codecs := instance.settings.codecs) is None:
        return
    # A lookup may happen inside a transaction.
    codecs.patience = min(2, instance.settings.kafka.transaction_timeout_ms / 4000)
    while not instance.stopping:
        instance.wait_for(why := codecs.why_waiting())
        instance.health.loop_turned(ready=False)
        if why is None:
            return


def _run_sessions(instance: Instance) -> None:
    failures, refused, started = 0, False, False
    # Long enough for the cluster to notice a dead broker, and sooner than the watchdog.
    start_by = time.monotonic() + instance.settings.kafka.stall_timeout_ms / 2000
    while not instance.stopping:
        commits = instance.commits
        try:
            with ExitStack() as clients:
                clients.callback(setattr, instance, "in_session", False)
                clients.callback(instance.board.keep_only, set())
                session = Session(instance, clients)
                started = instance.in_session = True
                clients.callback(instance.health.loop_turned, ready=False)
                session.run()
        except BrokerError as error:
            if instance.stopping:
                log.warning("%s", error)
                return
            instance.health.waiting = None
            instance.health.failing = f"nothing has been committed since this failure: {error}"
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


def _watch(instance: Instance, signals: socket.socket) -> None:
    """Some library calls never return. Ending the process is always safe: Kafka has the state."""
    limit = instance.settings.kafka.stall_timeout_ms / 1000
    stalled = stopping = 0.0
    seen = instance.health.progress
    while stalled < limit and stopping < SHUTDOWN_SECONDS:
        # Counted in ticks, so that a process that was frozen gets its full time to recover.
        time.sleep(0.5)
        stalled = stalled + 0.5 if seen == instance.health.progress else 0
        if stopping and not instance.in_session:
            # Still connecting, which can take long and leaves nothing to finish.
            log.info("stopped")
            os._exit(0)
        if select.select([signals], [], [], 0)[0] and _STOP_SIGNALS & set(signals.recv(4096)):
            instance.stopping = True
        stopping += 0.5 * instance.stopping
        seen = instance.health.progress
    why = f"no progress for {limit:g} s" if stalled >= limit else "the shutdown took too long"
    cause = login_trouble() or instance.remarks.latest() or instance.health.failing
    cause = cause or f"Kafka is not answering, or a transaction hangs. {REPAIR}"
    log.error("giving up: %s; %s. Nothing is lost", why, cause)
    os._exit(1)
