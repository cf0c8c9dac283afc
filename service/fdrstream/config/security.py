"""Secrets and TLS, which `[kafka]` and `[registry]` take alike."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from pydantic import FilePath, SecretStr, model_validator

from fdrstream.errors import UsageError
from fdrstream.validation import Table


class SecuredTable(Table):
    """A secret is a setting that has a twin ending in `_file`."""

    ssl_cafile: FilePath | None = None
    ssl_certfile: FilePath | None = None
    ssl_keyfile: FilePath | None = None
    ssl_crlfile: FilePath | None = None
    ssl_password: SecretStr | None = None
    ssl_password_file: FilePath | None = None
    ssl_ciphers: str | None = None
    ssl_check_hostname: bool = True
    ssl_strict: bool = False

    def secret(self, name: str) -> str | None:
        """A file is read at each call, so that it can be rotated."""
        if (file := getattr(self, f"{name}_file")) is not None:
            return read_secret(file, f"{name}_file")
        value: SecretStr | None = getattr(self, name)
        return value.get_secret_value() if value else None

    def given(self, *names: str) -> list[str]:
        """Those that have a value. A secret's may be in its file."""
        return [
            name
            for name in names
            if (self.secret(name) if hasattr(self, f"{name}_file") else getattr(self, name))
        ]

    def ssl_context(self, table: str) -> ssl.SSLContext:
        """Built here because kafka-python fails on `ssl_crlfile` and ignores `ssl_ciphers`."""
        context = self.trusting(table, "ssl_cafile")
        context.check_hostname = self.ssl_check_hostname
        if self.ssl_certfile:
            with _blaming(table, "ssl_certfile, ssl_keyfile or ssl_password"):
                password = self.secret("ssl_password") or ""  # None would prompt
                context.load_cert_chain(self.ssl_certfile, self.ssl_keyfile, password)
        if self.ssl_crlfile:
            with _blaming(table, "ssl_crlfile"):
                context.load_verify_locations(self.ssl_crlfile)
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if self.ssl_ciphers:
            with _blaming(table, "ssl_ciphers"):
                context.set_ciphers(self.ssl_ciphers)
        return context

    def trusting(self, table: str, setting: str) -> ssl.SSLContext:
        """A context that trusts the authorities in that setting's file, or else the system's."""
        with _blaming(table, setting):
            context = ssl.create_default_context(cafile=getattr(self, setting))
        # Set whole, because Python 3.13 changed the defaults.
        context.verify_flags = ssl.VERIFY_X509_TRUSTED_FIRST | ssl.VERIFY_X509_PARTIAL_CHAIN
        if self.ssl_strict:
            context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    @model_validator(mode="after")
    def _secrets_and_keys_fit(self) -> Self:
        for name in (name for name in self.keys_allowed() if hasattr(self, f"{name}_file")):
            if self.secret(name) and getattr(self, name) and getattr(self, f"{name}_file"):
                raise ValueError(f"give {name} or {name}_file, not both")
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("ssl_keyfile needs ssl_certfile")
        return self


def read_secret(file: Path, setting: str) -> str:
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError):
        raise ValueError(f"{setting}: {file} is not a readable UTF-8 file") from None


@contextmanager
def _blaming(table: str, setting: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise UsageError(f"configuration: {table}: cannot use {setting}: {error}") from None
