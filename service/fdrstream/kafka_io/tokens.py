"""A bearer token that is always at hand, and the reason when it is no good.

kafka-python asks for the token on its network thread, where a wait would lose the group. And it
reports both a missing token and a refused one as a bare timeout.
"""

import logging
import re
import threading
import time

from kafka.net.sasl import register_sasl_mechanism
from kafka.net.sasl.oauth import AbstractTokenProvider, SaslMechanismOAuth

from fdrstream.config.kafka import KafkaSettings
from fdrstream.kafka_io.batches import BrokerError
from fdrstream.kafka_io.token_sources import NoToken, Source, seconds_left, token_source

log = logging.getLogger(__name__)
_SOONEST_SECONDS, _LONGEST_BACKOFF_SECONDS = 0.5, 8
_AFTER_REFUSAL_SECONDS = 5  # a refused token is replaced once it is this old
_CHECK = "check its issuer, audience, scope and extensions"


class TokenKeeper(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, source: Source, extensions: dict[str, str]) -> None:
        self._source, self._extensions = source, extensions
        self._token = ""
        self._fault: str | None = None
        self._refusal: str | None = None
        self._has_token, self._was_refused = threading.Event(), threading.Event()
        threading.Thread(target=self._keep_renewing, name="token", daemon=True).start()

    def token(self) -> str:
        return self._token

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def wait_for_token(self, seconds: float) -> None:
        if not self._has_token.wait(seconds):
            cause = self._fault or f"the token endpoint, or AWS, gave no token within {seconds:g} s"
            raise BrokerError(f"cannot log in to Kafka: {cause}")

    def trouble(self) -> str | None:
        """A failed renewal does no harm until the broker refuses the old token."""
        return self._refusal and "; ".join(filter(None, [self._refusal, self._fault]))

    def broker_answered(self, error: bytes) -> None:
        """`error` is empty, or JSON with a status (RFC 7628)."""
        if not error:
            self._refusal = None
            return
        status = re.search(rb'"status"\s*:\s*"([a-z_]{1,40})"', error)
        left = seconds_left(self._token)
        advice = "it has expired" if left is not None and left < 0 else _CHECK
        refusal = f"the broker refused the token{f' ({status[1].decode()})' if status else ''}"
        refusal += f": {advice}"
        if refusal != self._refusal:
            log.warning("%s", refusal)
        self._refusal = refusal
        self._was_refused.set()

    def _keep_renewing(self) -> None:
        backoff = _SOONEST_SECONDS
        while True:
            self._was_refused.clear()
            if (renew_in := self._renew()) is None:
                time.sleep(backoff)
                backoff = min(2 * backoff, _LONGEST_BACKOFF_SECONDS)
                continue
            backoff = _SOONEST_SECONDS
            rest = max(_SOONEST_SECONDS, min(renew_in, _AFTER_REFUSAL_SECONDS))
            time.sleep(rest)
            self._was_refused.wait(max(0, renew_in - rest))

    def _renew(self) -> float | None:
        try:
            token = self._source()
        except Exception as error:
            # Only our own messages are known to hold no secret.
            fault = (
                str(error) if isinstance(error, NoToken) else f"no token: {type(error).__name__}"
            )
            if fault != self._fault and self._token:
                log.warning("cannot renew the token, and will keep trying: %s", fault)
            self._fault = fault
            return None
        if self._fault and self._token:
            log.info("renewed the token")
        self._token, self._fault = token.text, None
        self._has_token.set()
        return token.renew_in


class _TellingTheKeeper(SaslMechanismOAuth):  # type: ignore[misc]
    def receive(self, auth_bytes: bytes) -> None:
        if isinstance(self.token_provider, TokenKeeper):
            self.token_provider.broker_answered(auth_bytes)
        super().receive(auth_bytes)


register_sasl_mechanism("OAUTHBEARER", _TellingTheKeeper, overwrite=True)
_keepers: list[tuple[KafkaSettings, TokenKeeper]] = []
_lock = threading.Lock()


def token_keeper(settings: KafkaSettings) -> TokenKeeper:
    """All clients with the same login share one."""
    with _lock:
        for known, keeper in _keepers:
            if _login(known) == _login(settings):
                return keeper
        keeper = TokenKeeper(token_source(settings), settings.sasl_oauth_extensions or {})
        _keepers.append((settings, keeper))
        return keeper


def _login(settings: KafkaSettings) -> list[object]:
    return [value for name, value in settings if name.startswith(("sasl_", "aws_"))]


def login_trouble() -> str | None:
    return next(filter(None, (keeper.trouble() for _, keeper in _keepers)), None)
