"""Options that all clients share, and their errors in our terms."""

import logging
import ssl
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import errors

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure, UsageError
from fdrstream.kafka_io.batches import BrokerError

T = TypeVar("T")
_CLOSE_SECONDS = 3


class _LastComplaint(logging.Handler):
    """kafka-python only logs why it could not connect, and then raises a bare timeout."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if str(record.msg).startswith("Bootstrap connection") and isinstance(record.args, tuple):
            cause = record.args[1]
            # The last try is cut short by the deadline, which says less than the ones before.
            if not self.text or "timed out" not in str(cause).lower():
                self.text = str(cause)


_complaint = _LastComplaint()
logging.getLogger("kafka").addHandler(_complaint)
# Below this level the library logs whole requests, logins included.
logging.getLogger("kafka").setLevel(logging.WARNING)


def connect(client: Callable[..., T], settings: KafkaSettings, **options: Any) -> T:
    shared = {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": "fdrstream",
        "bootstrap_timeout_ms": settings.connect_timeout_ms,
        "request_timeout_ms": max(settings.connect_timeout_ms, settings.transaction_timeout_ms),
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.security_protocol,
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_plain_username,
        "sasl_plain_password": settings.secret("sasl_plain_password"),
        "ssl_context": _ssl_context(settings) if "SSL" in settings.security_protocol else None,
        "ssl_check_hostname": settings.ssl_check_hostname,
    }
    _complaint.text = ""
    try:
        return client(**shared | options)
    except errors.KafkaError as error:
        timed_out = isinstance(error, errors.KafkaTimeoutError)
        cause = (_complaint.text or "no answer") if timed_out else str(error)
        # The library drops a refusal that arrives together with the hang-up.
        if "disconnected" in cause or "Authentication" in cause:
            cause += "; check security_protocol, and the login or client certificate"
        raise BrokerError(
            f"cannot reach Kafka at {', '.join(settings.bootstrap_servers)} over "
            f"{settings.security_protocol} within {settings.connect_timeout_ms / 1000:g} s: {cause}"
        ) from None


def longest_transaction_seconds(settings: KafkaSettings) -> float:
    """None of ours stays open for longer, the broker's sweep for overdue ones included."""
    return 3 * settings.transaction_timeout_ms / 1000


def _ssl_context(settings: KafkaSettings) -> ssl.SSLContext:
    """Built here because kafka-python fails on `ssl_crlfile` and ignores `ssl_ciphers`."""
    with _blaming("ssl_cafile"):
        context = ssl.create_default_context(cafile=settings.ssl_cafile)
    context.check_hostname = settings.ssl_check_hostname
    if settings.ssl_certfile:
        with _blaming("ssl_certfile, ssl_keyfile or ssl_password"):
            password = settings.secret("ssl_password") or ""  # None would prompt
            context.load_cert_chain(settings.ssl_certfile, settings.ssl_keyfile, password)
    if settings.ssl_crlfile:
        with _blaming("ssl_crlfile"):
            context.load_verify_locations(settings.ssl_crlfile)
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
    if settings.ssl_ciphers:
        with _blaming("ssl_ciphers"):
            context.set_ciphers(settings.ssl_ciphers)
    return context


@contextmanager
def _blaming(setting: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(f"configuration: kafka: cannot use {setting}: {error}") from None


@contextmanager
def attempt(action: str) -> Iterator[None]:
    """Turn whatever the library raises into a `BrokerError`, or a `Failure` if no retry helps."""
    try:
        yield
    except Failure:
        raise
    except errors.AuthorizationError as error:
        raise Failure(f"not allowed to {action}: {error}; check this user's ACLs") from None
    except Exception as error:
        raise BrokerError(f"could not {action}: {error or type(error).__name__}") from error


def within(seconds: float, call: Callable[[], T]) -> T:
    """Run a call that has no timeout of its own. After `TimeoutError` it may still be running."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    try:
        return result.result(seconds)
    except TimeoutError:
        raise TimeoutError(f"no answer within {seconds:g} s") from None


def discard(close: Callable[[], object]) -> None:
    """Close a client whose work no longer matters, without waiting on a dead broker."""
    with suppress(Exception):
        within(_CLOSE_SECONDS, close)
