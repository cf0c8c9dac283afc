"""Options that all clients share, and their errors in our terms."""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import errors

from fdrstream.config.kafka import KafkaSettings
from fdrstream.errors import Failure
from fdrstream.kafka_io.batches import BrokerError
from fdrstream.kafka_io.tokens import login_trouble, token_keeper

T = TypeVar("T")
_CLOSE_SECONDS = 3
_IDLE_MS = 180_000  # Azure drops a connection in silence after 240 s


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
    uses_tls = "SSL" in settings.security_protocol
    shared = {
        "bootstrap_servers": settings.bootstrap_servers,
        "client_id": settings.client_id,
        "bootstrap_timeout_ms": settings.connect_timeout_ms,
        "request_timeout_ms": settings.request_timeout_ms,
        "connections_max_idle_ms": max(_IDLE_MS, 2 * settings.request_timeout_ms),
        "metadata_max_age_ms": _IDLE_MS,
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": settings.security_protocol,
        "ssl_context": settings.ssl_context("kafka") if uses_tls else None,
        "ssl_check_hostname": settings.ssl_check_hostname,
        **_login(settings),
    }
    _complaint.text = ""
    try:
        return client(**shared | options)
    except errors.KafkaError as error:
        timed_out = isinstance(error, errors.KafkaTimeoutError)
        cause = (_complaint.text or "no answer") if timed_out else str(error)
        # The library drops a refusal that arrives together with the hang-up.
        if trouble := login_trouble():
            cause = trouble
        elif "disconnected" in cause or "Authentication" in cause:
            cause += "; check security_protocol, and the login or client certificate"
        raise BrokerError(
            f"cannot reach Kafka at {', '.join(settings.bootstrap_servers)} over "
            f"{settings.security_protocol} within {settings.connect_timeout_ms / 1000:g} s: {cause}"
        ) from None


def longest_transaction_seconds(settings: KafkaSettings) -> float:
    """None of ours stays open for longer, the broker's sweep for overdue ones included."""
    return 3 * settings.transaction_timeout_ms / 1000


def _login(settings: KafkaSettings) -> dict[str, Any]:
    # MSK takes its signed requests as bearer tokens too, and those can be made ahead of time.
    if settings.sasl_mechanism in ("OAUTHBEARER", "AWS_MSK_IAM"):
        keeper = token_keeper(settings)
        keeper.wait_for_token(settings.connect_timeout_ms / 1000)
        return {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": keeper}
    try:
        password = settings.secret("sasl_plain_password")
    except ValueError as error:  # its file has gone since the start
        raise BrokerError(f"cannot log in to Kafka: {error}") from None
    return {
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_plain_username,
        "sasl_plain_password": password,
    }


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
        causes = filter(None, [str(error) or type(error).__name__, login_trouble()])
        raise BrokerError(f"could not {action}: {'; '.join(causes)}") from error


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
