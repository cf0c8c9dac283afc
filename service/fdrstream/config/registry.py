"""The `[registry]` table."""

import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, FilePath, SecretStr, model_validator

from fdrstream.config.security import SecuredTable
from fdrstream.config.values import HttpUrl, Milliseconds, Pairs, lower, split_on_commas
from fdrstream.events.registry.codecs import Codecs
from fdrstream.validation import Whole

_Format = Annotated[Literal["avro", "protobuf"], BeforeValidator(lower)]


class RegistrySettings(SecuredTable):
    url: HttpUrl | None = None
    username: str | None = None
    password: SecretStr | None = None
    password_file: FilePath | None = None
    token: SecretStr | None = None
    token_file: FilePath | None = None
    headers: Pairs = Field(default_factory=dict, repr=False)
    timeout_ms: Milliseconds = 10_000
    formats: Annotated[tuple[_Format, ...], BeforeValidator(split_on_commas)] = ("avro", "protobuf")
    max_unknown_in_a_row: Annotated[Whole, Field(ge=0)] = 1000

    def codecs(self, numbers: Iterable[str]) -> Codecs | None:
        """`numbers` are the dotted paths that an event's numeric fields are read from."""
        if self.url is None:
            return None
        from fdrstream.events.registry.catalog import Catalog
        from fdrstream.events.registry.client import RegistryClient

        tls = self.ssl_context("registry") if self._uses_tls else None
        client = RegistryClient(self.url, self._request_headers, tls, self.timeout_ms / 1000)
        catalog = Catalog(client, self.formats, set(numbers))
        return Codecs(catalog, self.timeout_ms / 1000, self.max_unknown_in_a_row)

    @property
    def _uses_tls(self) -> bool:
        return (self.url or "").lower().startswith("https:")

    def _request_headers(self) -> dict[str, str]:
        from fdrstream.http_client import basic_login

        if self.username:
            login = basic_login(self.username, self.secret("password") or "")
        elif token := self.secret("token"):
            login = f"Bearer {token.strip()}"
        else:
            return self.headers
        return self.headers | {"Authorization": login}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        login = self.given("username", "password", "token")
        certificates = self.given("ssl_cafile", "ssl_certfile")
        if self.url is None and (unused := login + certificates + self.given("headers")):
            raise ValueError(f"{unused[0]} has no effect without url")
        if re.search("[?#]", self.url or ""):
            raise ValueError("url must not have a query or a fragment")
        if login not in ([], ["username", "password"], ["token"]):
            raise ValueError("give username and password, or token")
        if certificates and not self._uses_tls:
            raise ValueError("ssl_* settings have no effect unless url starts with https")
        for name, text in self.headers.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]+", name) or not re.fullmatch("[ -~]*", text):
                raise ValueError("headers need names of letters, digits and '-', and ASCII values")
        return self
