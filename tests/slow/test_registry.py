"""Records from confluent-kafka's own serializers, against a real registry."""

import itertools
import json
import socket
import time
import uuid

import pytest
import trustme
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from fdrstream.config.registry import RegistrySettings
from fdrstream.events.registry.errors import RegistryUnavailable
from fdrstream.http_client import basic_login
from tests.support.registry_server import LocalRegistry
from tests.support.schemas import Proto, avro_bytes, avro_record, prefix
from tests.support.web import serving
from tests.support.world import World, http_get, wait_until

pytestmark = pytest.mark.timeout(900)  # the first start builds the registry
SECRET = "s3cret-phrase"
STALL_SECONDS = 20
BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}
MAPPED = {"mapping__p_value": "evidence.p"}
EVIDENCE = avro_record("Evidence", p="double") | {"namespace": "lab"}
AVRO = avro_record(stream=["null", "string"], metadata="long", evidence="lab.Evidence")
JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "R", "type": "object"}
PROTO = {
    "lab/evidence.proto": """syntax = "proto3"; package lab;
        import "google/protobuf/wrappers.proto";
        message Evidence { google.protobuf.DoubleValue p = 1; }""",
    "result.proto": """syntax = "proto3"; import "lab/evidence.proto";
        message Plain { message Bare { double p = 1; } string stream = 1; Bare evidence = 3; }
        message Lab {
          message Result { string stream = 1; int64 metadata = 2; lab.Evidence evidence = 3; }
        }""",
}


@pytest.fixture(scope="module")
def registry(program, tmp_path_factory):
    program("java"), program("mvn")
    with LocalRegistry(tmp_path_factory.mktemp("registry")) as running:
        yield running


@pytest.fixture(scope="module")
def client(registry):
    return SchemaRegistryClient({"url": registry.url})


@pytest.fixture(scope="module")
def writers(client):
    """Each gives a record, with the p-value under `evidence.p`."""
    client.register_schema("lab/evidence", Schema(json.dumps(EVIDENCE), "AVRO"))
    references = [SchemaReference("lab.Evidence", "lab/evidence", 1)]
    avro = AvroSerializer(client, Schema(json.dumps(AVRO), "AVRO", references), conf=BY_TOPIC)
    avro_key = AvroSerializer(client, '"string"', conf=BY_TOPIC)
    framed_json = JSONSerializer(json.dumps(JSON_SCHEMA), client, conf=BY_TOPIC)
    proto = Proto(PROTO)
    protobuf = ProtobufSerializer(proto["Lab.Result"], client, BY_TOPIC)
    plain_protobuf = ProtobufSerializer(proto["Plain"], client, BY_TOPIC)

    def nested(event):
        return {**event, "p_value": None, "evidence": {"p": event["p_value"]}}

    def by(serializer, subject, value, field=MessageField.VALUE):
        return serializer(value, SerializationContext(subject, field))

    def message(event):
        evidence = {"p": {"value": event["p_value"]}}
        fields = {"stream": event["stream"], "metadata": event["metadata"], "evidence": evidence}
        return by(protobuf, "proto", proto["Lab.Result"](**fields))

    def in_header(value, size):
        return {"value": value[size:], "headers": [("__value_schema_id", value[:size])]}

    return {
        "json": lambda e: {"value": json.dumps(nested(e))},
        "framed json": lambda e: {"value": by(framed_json, "json", nested(e))},
        "avro": lambda e: {"value": by(avro, "avro", nested(e))},
        "avro key": lambda e: {
            "key": by(avro_key, "avro", e["stream"], MessageField.KEY),
            "value": by(avro, "avro", nested(e) | {"stream": None}),
        },
        "avro header": lambda e: in_header(by(avro, "avro", nested(e)), 5),
        "protobuf": lambda e: {"value": message(e)},
        "protobuf header": lambda e: in_header(message(e), 8),
        "unset": lambda e: {
            "value": by(plain_protobuf, "proto", proto["Plain"](stream=e["stream"], evidence={}))
        },
    }


def written(events, writers, names):
    """All on one partition, so that their order is known and most are rerouted."""
    pairs = zip(events, itertools.cycle(names), strict=False)
    return [writers[name](event) | {"partition": 0} for event, name in pairs]


def why_unready(service, words):
    wait_until(lambda: words in service.get("/readyz")[1] or service.process.poll() is not None)
    assert (service.get("/readyz")[0], service.get("/healthz")[0]) == (503, 200), service.log
    wait_until(lambda: words in service.log)


def test_all_formats_decide_as_json_through_a_frozen_registry_and_a_restart(
    registry, writers, world, broker, tmp_path_factory
):
    events = world.events(4200)
    events[3]["p_value"] = events[1005]["p_value"] = 0.0  # a real zero, in Avro and in Protobuf
    first = written(events[:1000], writers, ["json", "avro"])
    rest = written(events[1000:], writers, [name for name in writers if name != "unset"])
    faulty = [writers["unset"](events[0]), {"value": prefix(9999) + b"\2"}]
    faulty += [{"value": first[1]["value"] + b"\0"}, {"value": b"\0\xff\xff\xff\xff\2"}]
    settings = MAPPED | {"registry__url": registry.url, "registry__timeout_ms": 2000}

    service = world.serve(stall_timeout_ms=STALL_SECONDS * 1000, **settings).ready()
    world.send_raw(first[:500])
    world.decisions(500)
    with registry.frozen():
        world.send_raw(first[500:])
        world.decisions(1000)  # its schema is known
        world.send_raw(rest[:1600])
        why_unready(service, "no answer within 2 s")
        time.sleep(STALL_SECONDS + 2)  # the watchdog does not mind, and the group keeps it
        why_unready(service, "schema registry")
        assert len(world.members()) == 1
        service.kill()
        service = world.serve(**settings)
        why_unready(service, "schema registry")
    service.ready()
    world.send_raw([*rest[1600:], *(record | {"partition": 0} for record in faulty)])
    world.sent = events
    world.judge()

    letters = [(h["fdrstream.reason"], h["fdrstream.detail"]) for *_, h in world.dead_letters(4)]
    [unset] = [detail for reason, detail in letters if reason == "missing_evidence"]
    assert "proto3 number cannot tell apart: p;" in unset
    assert sorted(reason for reason, _ in letters) == [
        *("missing_evidence", "undecodable", "unknown_schema", "unknown_schema")
    ]
    service.stop()

    with World(broker.address, tmp_path_factory.mktemp("json")) as plain:
        plain.send_raw([*written(events, writers, ["json"]), first[1], rest[5]])
        plain.serve(**MAPPED)
        assert comparable(plain.decisions(len(events))) == comparable(world.decisions())
        for *_, headers in plain.dead_letters(2):
            assert "looks like Avro or Protobuf" in headers["fdrstream.detail"]


def comparable(decisions):
    """Without what names the topic."""
    return sorted(json.dumps(one | {"id": None, "source": None}) for one in decisions)


def test_a_refused_login_and_a_long_unknown_run_wait_until_they_are_mended(
    registry, client, world, tmp_path
):
    def gate(request, _):
        if request.headers["Authorization"] != basic_login("service", SECRET):
            return 401, {"message": f"bad login {request.headers['Authorization']}"}
        status, body = http_get(registry.url + request.path)
        return status, body.encode()

    authority, password = trustme.CA(), tmp_path / "password"
    authority.cert_pem.write_to_path(tmp_path / "ca")
    password.write_text(SECRET * 2)
    last = client.register_schema("last", Schema(json.dumps(avro_record("Last")), "AVRO"))
    schema = avro_record("Late", stream="string", p_value="double", metadata="long")
    world.sent = world.events(1500)
    world.send_raw(
        [{"value": prefix(last + 1) + avro_bytes(schema, e), "partition": 0} for e in world.sent]
    )
    with serving(gate, authority.issue_cert("127.0.0.1")) as url:
        login = {"url": url, "username": "service", "password_file": password}
        login |= {"ssl_cafile": tmp_path / "ca", "max_unknown_in_a_row": 1}
        service = world.serve(
            "--log-level=debug", **{f"registry__{k}": v for k, v in login.items()}
        )
        why_unready(service, "refuses the login (HTTP 401)")
        password.write_text(SECRET)
        why_unready(service, f"has no schema id {last + 1}")
        assert client.register_schema("late", Schema(json.dumps(schema), "AVRO")) == last + 1
        world.judge()
    assert world.dead_letters() == []
    assert SECRET not in service.log
    assert basic_login("service", SECRET * 2).split()[1] not in service.log


def read(codecs, value, headers=None):
    [text], refused = codecs.values([value], [headers], 10_000)
    return refused.get(0) or json.loads(text)


@pytest.fixture
def deaf_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_a_wrong_address_is_never_an_unknown_schema(registry, deaf_port):
    root = f"http://127.0.0.1:{registry.port}"
    for url, words in [
        (root, "check registry.url"),
        (registry.url + "/subjects", "check registry.url"),
        (f"http://127.0.0.1:{deaf_port}", "refused"),
        (registry.url.replace("http", "https"), "cannot be reached"),
    ]:
        codecs = RegistrySettings(url=url).codecs([])
        for value in prefix(1), b"\1" + uuid.UUID(int=1).bytes:
            with pytest.raises(RegistryUnavailable, match=words):
                read(codecs, value)
        assert words in codecs.why_waiting()


def test_proto_text_and_apicurios_own_ids_are_read(registry, client, writers):
    codecs = RegistrySettings(url=registry.url, timeout_ms=60_000).codecs([])
    text = """syntax = "proto3"; import "inner.proto"; message Outer { Inner inner = 1; }"""
    inner = Schema("""syntax = "proto3"; message Inner { int32 n = 1; }""", "PROTOBUF")
    client.register_schema("inner", inner)
    outer = Schema(text, "PROTOBUF", [SchemaReference("inner.proto", "inner", 1)])
    number, body = client.register_schema("outer", outer), b"\n\2\x08\7"
    api = registry.url.replace("ccompat/v6", "registry/v2")
    global_id = json.loads(http_get(f"{api}/groups/default/artifacts/outer/meta")[1])["globalId"]

    assert read(codecs, prefix(number) + b"\0" + body) == {"inner": {"n": 7}}
    for name, value in ("contentId", number), ("globalId", global_id):
        header = f"apicurio.value.{name}"
        assert read(codecs, body, [(header, value.to_bytes(8))]) == {"inner": {"n": 7}}
        for unknown in 9999, 2**63 - 1, 2**64 - 1:
            assert read(codecs, body, [(header, unknown.to_bytes(8))]).reason == "unknown_schema"
    assert read(codecs, b"\1" + uuid.UUID(int=1).bytes).reason == "unknown_schema"


def test_a_guid_and_a_bearer_login_are_sent_as_confluent_expects(registry, client):
    """This registry has neither, so a proxy stands in for that part."""
    number = client.register_schema("int", Schema(json.dumps(avro_record(n="int")), "AVRO"))
    guid = uuid.uuid4()

    def front(request, _):
        login = request.headers["Authorization"], request.headers["target-sr-cluster"]
        if login != (f"Bearer {SECRET}", "lsrc-1"):
            return 403, {}
        path = request.path.replace(f"/schemas/guids/{guid}", f"/schemas/ids/{number}")
        status, body = http_get(registry.url + path)
        return status, body.encode()

    with serving(front) as url:
        settings = RegistrySettings(url=url, token=SECRET, headers="target-sr-cluster=lsrc-1")
        headers = [("__value_schema_id", b"\1" + guid.bytes)]
        assert read(settings.codecs([]), b"\2", headers) == {"n": 1}
