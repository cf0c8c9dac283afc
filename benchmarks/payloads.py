"""The same tests as platforms send them: nested under a mapping, or in Avro or Protobuf."""

import json
import os
import tempfile
from functools import partial
from pathlib import Path

import msgspec
from tests.support.registry_server import LocalRegistry

from benchmarks.throughput import compare
from benchmarks.workload import Workload

EVENTS = 1_000_000
MAPPING = {"stream": "metric.name", "id": "experiment.key", "p_value": "arms.1.stats.p"}
AVRO = {
    "type": "record",
    "name": "Result",
    "fields": [
        {"name": "stream", "type": "string"},
        {"name": "id", "type": "string"},
        {"name": "p_value", "type": ["null", "double"]},
    ],
}


def _nested(event):
    return msgspec.json.encode(
        {
            "experiment": {"key": event["id"], "owner": "growth"},
            "metric": {"name": event["stream"], "kind": "binomial"},
            "arms": [
                {"name": "control", "users": 10_000},
                {"name": "treatment", "users": 10_000, "stats": {"p": event["p_value"]}},
            ],
        }
    )


def _serializers(url):
    """confluent-kafka's own, which register their schemas."""
    from confluent_kafka.schema_registry import SchemaRegistryClient
    from confluent_kafka.schema_registry.avro import AvroSerializer
    from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
    from confluent_kafka.serialization import SerializationContext
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    file = descriptor_pb2.FileDescriptorProto(name="result.proto", syntax="proto2")
    fields, kinds = file.message_type.add(name="Result").field, descriptor_pb2.FieldDescriptorProto
    for number, name in enumerate(("stream", "id", "p_value"), 1):
        kind = kinds.TYPE_DOUBLE if name == "p_value" else kinds.TYPE_STRING
        fields.add(name=name, number=number, type=kind, label=kinds.LABEL_OPTIONAL)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    result = message_factory.GetMessageClass(pool.FindMessageTypeByName("Result"))
    client = SchemaRegistryClient({"url": url})
    avro, protobuf = AvroSerializer(client, json.dumps(AVRO)), ProtobufSerializer(result, client)
    as_avro, as_protobuf = (SerializationContext(name, "value") for name in ("avro", "protobuf"))
    return lambda event: avro(event, as_avro), lambda event: protobuf(result(**event), as_protobuf)


def formats(bench, repeats):
    with tempfile.TemporaryDirectory() as directory, LocalRegistry(Path(directory)) as registry:
        avro, protobuf = _serializers(registry.url)
        mapped = os.environ | {"FDRSTREAM_MAPPING": json.dumps(MAPPING)}
        registered = os.environ | {"FDRSTREAM_REGISTRY__URL": registry.url}
        contenders = {
            name: partial(bench.measure, Workload(EVENTS, encode=encode), bench.serve, env=env)
            for name, encode, env in (
                ("fdrstream", msgspec.json.encode, None),
                ("nested, with a mapping", _nested, mapped),
                ("Avro", avro, registered),
                ("Protobuf", protobuf, registered),
            )
        }
        compare("Payloads", contenders, repeats)
