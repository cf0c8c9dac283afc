"""Where bearer tokens come from: a token endpoint, a file, or AWS's signer."""

import json
import re
import time
from base64 import urlsafe_b64decode
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

from fdrstream.config.kafka import KafkaSettings
from fdrstream.config.security import read_secret
from fdrstream.errors import UsageError
from fdrstream.http_client import Answer, NoAnswer, basic_login, request

_FILE_SECONDS = 1
_AWS_SECONDS = 120  # a signature lasts 15 minutes, but the keys behind it may not
_UNKNOWN_LIFE_SECONDS, _LONGEST_LIFE_SECONDS = 120, 86_400


class NoToken(Exception):
    """The text says why, and holds no secret."""


@dataclass(frozen=True)
class Token:
    text: str = field(repr=False)
    renew_in: float

    def __post_init__(self) -> None:
        if not re.fullmatch("[!-~]+", self.text):
            raise NoToken("the token is empty, or is not one word of ASCII")


Source = Callable[[], Token]


def token_source(settings: KafkaSettings) -> Source:
    if settings.aws_region:
        return _aws(settings.aws_region)
    if file := settings.sasl_oauth_token_file:
        return lambda: _from_file(file)
    return _client_credentials(settings)


def seconds_left(token: str) -> float | None:
    """By the token's own claim, if it is a JWT."""
    with suppress(ValueError, LookupError, TypeError, OverflowError, RecursionError):
        return float(json.loads(urlsafe_b64decode(token.split(".")[1] + "=="))["exp"]) - time.time()
    return None


def _from_file(file: Path) -> Token:
    return Token(_secret(lambda: read_secret(file, "sasl_oauth_token_file")).strip(), _FILE_SECONDS)


def _secret(read: Callable[[], str | None]) -> str:
    try:
        return read() or ""
    except ValueError as error:
        raise NoToken(str(error)) from None


def _client_credentials(settings: KafkaSettings) -> Source:
    url, tls = settings.sasl_oauth_token_url or "", settings.trusting("kafka", "sasl_oauth_cafile")
    endpoint = f"the token endpoint {url.partition('?')[0]}"
    asked = {"scope": settings.sasl_oauth_scope, "audience": settings.sasl_oauth_audience}
    form = {"grant_type": "client_credentials"} | {k: v for k, v in asked.items() if v}

    def fetch() -> Token:
        secret = _secret(lambda: settings.secret("sasl_oauth_client_secret"))
        # RFC 6749, section 2.3.1
        login = basic_login(quote(settings.sasl_oauth_client_id or "", ""), quote(secret, ""))
        headers = {"Authorization": login, "Accept": "application/json"}
        try:
            answer = request(url, headers, tls, settings.connect_timeout_ms / 1000, form)
        except NoAnswer as error:
            raise NoToken(f"{endpoint} cannot be reached: {error}") from None
        if answer.status != 200 or not isinstance(text := answer.field("access_token"), str):
            raise NoToken(f"{endpoint} gave no token: {_refusal(answer, secret)}")
        # Tokens that are kept until they expire drop connections.
        return Token(text, _life(answer.field("expires_in"), text) / 2)

    return fetch


def _refusal(answer: Answer, secret: str) -> str:
    """Only the error's code, because free text may echo the request."""
    code = answer.field("error")
    is_code = isinstance(code, str) and re.fullmatch("[a-z_]{1,40}", code) and secret not in code
    return f"HTTP {answer.status}" + (f", {code}" if is_code else "")


def _life(expires_in: Any, token: str) -> float:
    for claim in expires_in, seconds_left(token) or 0:
        with suppress(TypeError, ValueError, OverflowError):
            if float(claim) > 0:
                return min(float(claim), _LONGEST_LIFE_SECONDS)
    return _UNKNOWN_LIFE_SECONDS


def _aws(region: str) -> Source:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider as signer
        from botocore import credentials, exceptions, session
    except ImportError:
        raise UsageError("AWS_MSK_IAM needs the aws extra: pip install 'fdrstream[aws]'") from None

    # Found once, they renew themselves under one session name. MSK drops a changed principal.
    @cache
    def keys() -> Any:
        if (found := session.Session().get_credentials()) is None:
            raise NoToken("no AWS credentials were found in the environment, files or role")
        return found

    def sign() -> Token:
        try:
            provider = credentials.CredentialProvider()
            provider.load = keys().get_frozen_credentials
            text, _ = signer.generate_auth_token_from_credentials_provider(region, provider)
        except (exceptions.BotoCoreError, exceptions.ClientError) as error:
            raise NoToken(f"the AWS credentials cannot be had: {error}") from None
        return Token(text, _AWS_SECONDS)

    return sign
