"""The `[kafka]` table."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, FilePath, SecretStr, model_validator

from fdrstream.config.values import AtLeastOne, Milliseconds, split_on_commas, upper
from fdrstream.errors import excerpt
from fdrstream.validation import Table

SECRETS = ("sasl_plain_password", "ssl_password")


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


TopicName = Annotated[str, AfterValidator(_topic_name)]
Addresses = Annotated[
    list[Annotated[str, AfterValidator(_address)]],
    BeforeValidator(split_on_commas),
    Field(min_length=1),
]
Protocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]


class KafkaSettings(Table):
    bootstrap_servers: Addresses = Field(default_factory=lambda: ["localhost:9092"])
    group: TopicName = "fdrstream"
    input_topic: TopicName = "fdrstream.results"
    output_topic: TopicName = "fdrstream.decisions"
    dead_letter_topic: TopicName = "fdrstream.dead-letters"
    partitions: AtLeastOne | None = None
    replication_factor: AtLeastOne | None = None
    session_timeout_ms: Milliseconds = 10_000
    transaction_timeout_ms: Milliseconds = 10_000
    connect_timeout_ms: Milliseconds = 10_000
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
    ssl_cafile: FilePath | None = None
    ssl_certfile: FilePath | None = None
    ssl_keyfile: FilePath | None = None
    ssl_crlfile: FilePath | None = None
    ssl_password: SecretStr | None = None
    ssl_password_file: FilePath | None = None
    ssl_ciphers: str | None = None
    ssl_check_hostname: bool = True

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

    def secret(self, name: str) -> str | None:
        file: Path | None = getattr(self, f"{name}_file")
        if file is None:
            value: SecretStr | None = getattr(self, name)
            return value.get_secret_value() if value else None
        try:
            return file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError):
            raise ValueError(f"{name}_file: {file} is not a readable UTF-8 file") from None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.topics)) < len(self.topics):
            raise ValueError(f"the five topics need different names: {', '.join(self.topics)}")
        for name in SECRETS:
            if self.secret(name) and getattr(self, name) and getattr(self, f"{name}_file"):
                raise ValueError(f"give {name} or {name}_file, not both")
        protocol = self.security_protocol
        login = [self.sasl_mechanism, self.sasl_plain_username, self.secret("sasl_plain_password")]
        if "SASL" in protocol and not all(login):
            raise ValueError(
                f"{protocol} needs sasl_mechanism, sasl_plain_username and sasl_plain_password"
            )
        if "SASL" not in protocol and any(login):
            raise ValueError(f"sasl_* settings have no effect with security_protocol {protocol}")
        if "SSL" not in protocol and (self.ssl_cafile or self.ssl_certfile):
            raise ValueError(f"ssl_* settings have no effect with security_protocol {protocol}")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self
