"""Readers by schema id. A thread fetches them, so that no caller waits longer than it chooses."""

import math
import threading
import time
from collections.abc import Callable, Collection, Iterable
from importlib import import_module

from fdrstream.errors import UsageError
from fdrstream.events.records import Reason, Refusal
from fdrstream.events.registry.client import RegistryClient
from fdrstream.events.registry.errors import RegistryUnavailable, UnknownSchema, UnusableSchema
from fdrstream.events.registry.framing import SchemaId
from fdrstream.events.registry.readers import JsonReader, Reader, Schema

_RETRY_SECONDS = 1
# An unknown id may be registered at any moment. But after a wait, the answers must last until
# the caller is through with those records, or it would wait for them again.
_UNKNOWN_SECONDS, _UNKNOWN_SECONDS_AFTER_WAIT = 1, 60
_MAX_READERS = 10_000


class Catalog:
    """For one calling thread. A job that outlasts its patience goes on, for the next try."""

    def __init__(self, client: RegistryClient, formats: Iterable[str], numbers: set[str]) -> None:
        self.unavailable = client.unavailable
        self._client, self._numbers = client, numbers
        self._makers = {name: _reader_class(name) for name in formats}
        self._readers: dict[SchemaId, Reader | Refusal] = {}
        self._unknown: set[SchemaId] = set()
        self._unknown_until = self._started_at = -math.inf
        self._thread: threading.Thread | None = None
        self._job: Callable[[], None] | None = client.probe
        self._fault: str | None = None
        self._is_awaited = False

    def find(self, ids: Collection[SchemaId], seconds: float) -> dict[SchemaId, Reader | Refusal]:
        if not all(schema in self._readers for schema in ids):
            self._fetch_within(ids, seconds)
        return {schema: self.known(schema) for schema in ids}

    def known(self, schema: SchemaId) -> Reader | Refusal:
        found = self._readers.get(schema)
        return found or Refusal(Reason.UNKNOWN_SCHEMA, f"the registry has no {schema}")

    def why_waiting(self) -> str | None:
        if self._job is None:
            return None
        if self._thread is None:
            time.sleep(max(0, self._started_at + _RETRY_SECONDS - time.monotonic()))
        return None if self._finish(_RETRY_SECONDS) else self._why()

    def _fetch_within(self, ids: Collection[SchemaId], seconds: float) -> None:
        deadline = time.monotonic() + seconds
        if self._thread is None and not self._is_awaited:
            self._forget()
        if self._thread:
            self._finish(seconds)
        if self._thread is None and self._missing(ids):
            self._job = lambda: self._fetch(ids)
            self._finish(max(0, deadline - time.monotonic()))
        if self._missing(ids):
            self._is_awaited = True
            raise RegistryUnavailable(self._why())
        if self._is_awaited and self._unknown:
            self._unknown_until = time.monotonic() + _UNKNOWN_SECONDS_AFTER_WAIT
        self._is_awaited = False

    def _forget(self) -> None:
        if len(self._readers) > _MAX_READERS:
            self._readers.clear()
        if time.monotonic() > self._unknown_until:
            self._unknown.clear()
            self._unknown_until = time.monotonic() + _UNKNOWN_SECONDS

    def _why(self) -> str:
        return self._fault or str(self.unavailable("is slow to answer"))

    def _finish(self, seconds: float) -> bool:
        """Starts the job unless it is running, and tells whether it succeeded in time."""
        if self._thread is None:
            self._started_at = time.monotonic()
            self._thread = threading.Thread(target=self._work, name="registry", daemon=True)
            self._thread.start()
        self._thread.join(seconds)
        if self._thread.is_alive():
            return False
        self._thread = None
        return self._job is None

    def _work(self) -> None:
        try:
            if self._job:
                self._job()
            self._job = self._fault = None
        except RegistryUnavailable as error:
            self._fault = str(error)
        except Exception as error:
            self._fault = str(self.unavailable(f"cannot be read: {type(error).__name__}"))

    def _missing(self, ids: Iterable[SchemaId]) -> list[SchemaId]:
        return [one for one in ids if one not in self._readers and one not in self._unknown]

    def _fetch(self, ids: Iterable[SchemaId]) -> None:
        for schema in self._missing(ids):
            try:
                self._readers[schema] = self._reader(self._client.fetch(schema))
            except UnknownSchema:
                self._unknown.add(schema)
            except UnusableSchema as error:
                self._readers[schema] = Refusal(Reason.UNDECODABLE, f"cannot use {schema}: {error}")

    def _reader(self, schema: Schema) -> Reader:
        if schema.format == "json":
            return JsonReader()
        if schema.format not in self._makers:
            raise UnusableSchema(f"its format, {schema.format[:20]!r}, is not in registry.formats")
        try:
            return self._makers[schema.format](schema, self._numbers)
        except (RegistryUnavailable, UnusableSchema):
            raise
        except Exception as error:  # the libraries raise all kinds for a malformed schema
            raise UnusableSchema(f"{type(error).__name__}: {error}"[:300]) from None


def _reader_class(format: str) -> Callable[[Schema, set[str]], Reader]:
    try:
        module = import_module(f"{__package__}.{format}")
    except ImportError as error:
        raise UsageError(
            f"[registry] needs the {format} extra ({error}): pip install 'fdrstream[{format}]', "
            f"or leave {format} out of registry.formats"
        ) from None
    maker: Callable[[Schema, set[str]], Reader] = getattr(module, f"{format.title()}Reader")
    return maker
