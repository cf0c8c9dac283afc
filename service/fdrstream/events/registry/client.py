"""Confluent's REST API for schemas, and Apicurio's own for its global ids."""

import ssl
from collections.abc import Callable, Mapping
from typing import TypeVar, cast
from urllib.parse import quote

import msgspec

from fdrstream.events.registry.errors import RegistryUnavailable, UnknownSchema, UnusableSchema
from fdrstream.events.registry.framing import SchemaId
from fdrstream.events.registry.readers import Schema
from fdrstream.http_client import Answer, NoAnswer, request

T = TypeVar("T")
_ACCEPT = {"Accept": "application/vnd.schemaregistry.v1+json, application/json, */*"}
_SCHEMA_NOT_FOUND = 40403
_LARGEST_ID, _LARGEST_GLOBAL_ID = 2**31 - 1, 2**63 - 1
_MAX_REFERENCES = 300
_CONFLUENT_API, _APICURIO_API = "/apis/ccompat/", "/apis/registry/v2"


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Found(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Artifact(msgspec.Struct):
    type: str


class _Artifacts(msgspec.Struct):
    artifacts: list[_Artifact]


class _ArtifactReference(msgspec.Struct, rename="camel"):
    name: str
    artifact_id: str
    version: str
    group_id: str | None = None


# A schema's text, and the address of each of its references by name.
_Source = tuple[str, dict[str, str]]


class RegistryClient:
    """Whatever is not plainly the fault of one schema raises `RegistryUnavailable`."""

    def __init__(
        self,
        url: str,
        headers: Callable[[], Mapping[str, str]],
        tls: ssl.SSLContext | None,
        seconds: float,
    ) -> None:
        self.url, self._headers, self._tls, self._seconds = url.rstrip("/"), headers, tls, seconds

    def probe(self) -> None:
        """A wrong path answers 404 too, but without the registry's error code."""
        answer = self._get(f"{self.url}/schemas/ids/{_LARGEST_ID}")
        if not _is_unknown(answer) and answer.field("schema") is None:
            self._parse(self._get(f"{self.url}/schemas/types"), list[str])

    def fetch(self, schema: SchemaId) -> Schema:
        if schema.kind == "global id":
            return self._fetch_global(int(schema.value))
        # A registry answers an id that its integers cannot hold as it does a wrong path.
        if schema.kind == "id" and int(schema.value) > _LARGEST_ID:
            raise UnknownSchema
        kind = "ids" if schema.kind == "id" else "guids"
        answer = self._get(f"{self.url}/schemas/{kind}/{schema.value}?format=serialized")
        if _is_unknown(answer):
            raise UnknownSchema
        if schema.kind == "GUID" and answer.status in (400, 404, 405, 422):
            self.probe()  # the right place, then, but it has no GUIDs
            raise UnknownSchema
        found = self._parse(answer, _Found)
        return _gather(found.schema_type or "avro", self._source(found), self._read_version)

    def _source(self, found: _Found) -> _Source:
        address = "{}/subjects/{}/versions/{}?format=serialized&deleted=true"
        return found.schema, {
            one.name: address.format(self.url, quote(one.subject, ""), one.version)
            for one in found.references or ()
        }

    def _read_version(self, address: str) -> _Source:
        return self._source(self._parse(self._get(address), _Found))

    def _fetch_global(self, number: int) -> Schema:
        root, is_apicurio, _ = self.url.partition(_CONFLUENT_API)
        if not is_apicurio:
            raise UnusableSchema(f"it is Apicurio's, and registry.url has no {_CONFLUENT_API}")
        if number > _LARGEST_GLOBAL_ID:
            raise UnknownSchema
        api = root + _APICURIO_API

        def read(address: str) -> _Source:
            text = self._parse(self._get(address), bytes).decode(errors="replace")
            references = self._parse(self._get(f"{address}/references"), list[_ArtifactReference])
            return text, {
                one.name: f"{api}/groups/{quote(one.group_id or 'default', '')}"
                f"/artifacts/{quote(one.artifact_id, '')}/versions/{quote(one.version, '')}"
                for one in references
            }

        found = self._parse(self._get(f"{api}/search/artifacts?globalId={number}"), _Artifacts)
        if not found.artifacts:
            raise UnknownSchema
        return _gather(found.artifacts[0].type, read(f"{api}/ids/globalIds/{number}"), read)

    def _get(self, address: str) -> Answer:
        try:
            return request(address, {**_ACCEPT, **self._headers()}, self._tls, self._seconds)
        except (NoAnswer, ValueError) as error:  # ValueError: a secret's file has gone
            raise self.unavailable(f"cannot be reached: {error}") from None

    def _parse(self, answer: Answer, shape: type[T]) -> T:
        """The body is never quoted: a proxy's error page may echo the login."""
        status, code = answer.status, answer.field("error_code")
        if status in (401, 403):
            raise self.unavailable(f"refuses the login (HTTP {status}); check [registry]")
        if status == 404 and code in (40401, 40402):
            raise self.unavailable(f"lacks a schema that another refers to (error {code})")
        if status >= 500 or status in (408, 429):
            raise self.unavailable(f"is failing (HTTP {status})")
        if status == 200:
            try:
                body = answer.body
                return cast(T, body) if shape is bytes else msgspec.json.decode(body, type=shape)
            except (msgspec.DecodeError, ValueError, RecursionError):
                pass
        raise self.unavailable(f"does not answer like one (HTTP {status}); check registry.url")

    def unavailable(self, fault: str) -> RegistryUnavailable:
        return RegistryUnavailable(f"the schema registry at {self.url} {fault}")


def _is_unknown(answer: Answer) -> bool:
    return answer.status == 404 and answer.field("error_code") == _SCHEMA_NOT_FOUND


def _gather(format: str, source: _Source, read: Callable[[str], _Source]) -> Schema:
    seen: set[tuple[str, str]] = set()
    ordered: list[tuple[str, str]] = []

    def follow(references: dict[str, str]) -> None:
        for name, address in references.items():
            if (name, address) not in seen:
                seen.add((name, address))
                if len(seen) > _MAX_REFERENCES:
                    raise UnusableSchema(f"it has over {_MAX_REFERENCES} references")
                text, its_own = read(address)
                follow(its_own)
                ordered.append((name, text))

    if format.lower() != "json":  # JSON is read without its schema
        follow(source[1])
    return Schema(format.lower(), source[0], ordered)
