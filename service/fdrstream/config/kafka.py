"""The `[kafka]` table."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, FilePath, SecretStr, model_validator

from fdrstream.config.security import SecuredTable
from fdrstream.config.values import AtLeastOne, HttpUrl, Milliseconds, Pairs, split_on_commas, upper
from fdrstream.errors import excerpt

_PASSWORD_LOGIN = ("sasl_plain_username", "sasl_plain_password")
_CLIENT_CREDENTIALS = ("sasl_oauth_token_url", "sasl_oauth_client_id", "sasl_oauth_client_secret")
_TOKEN_REQUEST = ("sasl_oauth_scope", "sasl_oauth_audience", "sasl_oauth_cafile")
_TOKEN_FILE = ("sasl_oauth_token_file",)
_EXTENSIONS = ("sasl_oauth_extensions",)
_AWS = ("aws_region",)
_LOGIN = _PASSWORD_LOGIN + _CLIENT_CREDENTIALS + _TOKEN_REQUEST + _TOKEN_FILE + _EXTENSIONS + _AWS


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", name) or name in (".", ".."):
        raise ValueError(f"{excerpt(name)} must be 1 to 200 letters, digits, '.', '_' or '-'")
    return name


def _address(text: str) -> str:
    address = re.sub(r"^[A-Za-z_]+://", "", text)
    found = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(\d+))?", address, re.ASCII)
    if not found or not 0 < int(found[2] or 9092) < 65536:
        # Whatever stands before an @ may be a password.
        raise ValueError(f"{excerpt(text.rpartition('@')[2])} must be given as host:port alone")
    return address


def _extensions(pairs: dict[str, str]) -> dict[str, str]:
    for name, text in pairs.items():  # RFC 7628, section 3.1
        if not re.fullmatch("[A-Za-z]+", name) or name == "auth":
            raise ValueError(f"{excerpt(name)} must be letters alone, and not 'auth'")
        if not re.fullmatch("[ -~]+", text):
            raise ValueError(f"the value of {name} must be printable ASCII")
    return pairs


TopicName = Annotated[str, AfterValidator(_topic_name)]
Addresses = Annotated[
    list[Annotated[str, AfterValidator(_address)]],
    BeforeValidator(split_on_commas),
    Field(min_length=1),
]
Protocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"]


class KafkaSettings(SecuredTable):
    bootstrap_servers: Addresses = Field(default_factory=lambda: ["localhost:9092"])
    client_id: Annotated[str, Field(min_length=1, max_length=200)] = "fdrstream"
    group: TopicName = "fdrstream"
    input_topic: TopicName = "fdrstream.results"
    output_topic: TopicName = "fdrstream.decisions"
    dead_letter_topic: TopicName = "fdrstream.dead-letters"
    partitions: AtLeastOne | None = None
    replication_factor: AtLeastOne | None = None
    session_timeout_ms: Milliseconds = 10_000
    transaction_timeout_ms: Milliseconds = 10_000
    connect_timeout_ms: Milliseconds = 10_000
    request_timeout_ms: Milliseconds = Field(
        default_factory=lambda given: max(
            given["connect_timeout_ms"], given["transaction_timeout_ms"]
        )
    )
    stall_timeout_ms: Milliseconds = Field(
        default_factory=lambda given: (
            40_000 + given["session_timeout_ms"] + given["transaction_timeout_ms"]
        )
    )
    fast_path: bool = True
    accept_input_loss: bool = False
    home_partitions: AtLeastOne | None = None

    security_protocol: Annotated[Protocol, BeforeValidator(upper)] = "PLAINTEXT"
    sasl_mechanism: Annotated[Mechanism, BeforeValidator(upper)] | None = None
    sasl_plain_username: str | None = None
    sasl_plain_password: SecretStr | None = None
    sasl_plain_password_file: FilePath | None = None
    sasl_oauth_token_url: HttpUrl | None = None
    sasl_oauth_client_id: str | None = None
    sasl_oauth_client_secret: SecretStr | None = None
    sasl_oauth_client_secret_file: FilePath | None = None
    sasl_oauth_scope: str | None = None
    sasl_oauth_audience: str | None = None
    sasl_oauth_cafile: FilePath | None = None
    sasl_oauth_token_file: FilePath | None = None
    sasl_oauth_extensions: Annotated[Pairs, AfterValidator(_extensions)] | None = None
    aws_region: Annotated[str, Field(pattern=r"^[a-z0-9-]+$")] | None = None

    @property
    def state_topic(self) -> str:
        return f"{self.group}.state"

    @property
    def repartition_topic(self) -> str:
        return f"{self.group}.repartition"

    @property
    def written_topics(self) -> list[str]:
        return [self.state_topic, self.repartition_topic, self.output_topic, self.dead_letter_topic]

    @property
    def topics(self) -> list[str]:
        return [self.input_topic, *self.written_topics]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.topics)) < len(self.topics):
            raise ValueError(f"the five topics need different names: {', '.join(self.topics)}")
        protocol = self.security_protocol
        if "SASL" in protocol:
            self._check_login()
        elif self.given("sasl_mechanism", *_LOGIN):
            raise ValueError(f"sasl_* settings have no effect with security_protocol {protocol}")
        if "SSL" not in protocol and (self.ssl_cafile or self.ssl_certfile):
            raise ValueError(f"ssl_* settings have no effect with security_protocol {protocol}")
        return self

    def _check_login(self) -> None:
        needed: tuple[str, ...]
        optional: tuple[str, ...] = ()
        if self.sasl_mechanism == "AWS_MSK_IAM":
            needed, fault = _AWS, "AWS_MSK_IAM needs aws_region"
        elif self.sasl_mechanism == "OAUTHBEARER":
            from_file = self.sasl_oauth_token_file is not None
            needed = _TOKEN_FILE if from_file else _CLIENT_CREDENTIALS
            optional = _EXTENSIONS if from_file else _EXTENSIONS + _TOKEN_REQUEST
            fault = f"OAUTHBEARER needs {', '.join(_CLIENT_CREDENTIALS)}, or else {_TOKEN_FILE[0]}"
        else:
            needed = ("sasl_mechanism", *_PASSWORD_LOGIN)
            fault = f"{self.security_protocol} needs sasl_mechanism, {' and '.join(needed[1:])}"
        if len(self.given(*needed)) < len(needed):
            raise ValueError(fault)
        if unused := [name for name in self.given(*_LOGIN) if name not in needed + optional]:
            raise ValueError(f"{unused[0]} has no effect on a login with {needed[-1]}")
        if self.sasl_mechanism == "AWS_MSK_IAM" and self.security_protocol != "SASL_SSL":
            raise ValueError("AWS_MSK_IAM needs security_protocol SASL_SSL")
