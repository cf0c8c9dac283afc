"""Avro and Protobuf records, made with the formats' own libraries."""

import io
import json
import tempfile
from base64 import b64encode
from pathlib import Path

import fastavro
import grpc_tools
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc

RESULT_PROTO = """syntax = "proto3";
message Result { string stream = 1; string id = 2; optional double p_value = 3; }"""


def avro_record(name="Result", /, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


RESULT_AVRO = avro_record(stream="string", id="string", p_value="double")


def avro_bytes(schema, value):
    fastavro.schemaless_writer(written := io.BytesIO(), schema, value)
    return written.getvalue()


def prefix(schema_id):
    return b"\0" + schema_id.to_bytes(4)


class Proto:
    """Compiled `.proto` texts, by file name. The last one is the schema."""

    def __init__(self, texts):
        with tempfile.TemporaryDirectory() as folder:
            for name, text in texts.items():
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_text(text)
            out, built_in = Path(folder, "out"), Path(grpc_tools.__file__).parent / "_proto"
            flags = [f"-I{folder}", f"-I{built_in}", "--include_imports", f"-o{out}"]
            assert protoc.main(["protoc", *flags, name]) == 0
            files = FileDescriptorSet.FromString(out.read_bytes()).file
        self._pool = descriptor_pool.DescriptorPool()
        for file in files:
            self._pool.Add(file)
        self.base64 = b64encode(files[-1].SerializeToString()).decode()

    def __getitem__(self, name):
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(name))


def result_writers(url):
    """By format, a function from a dict of stream, id and p_value to a record's value."""
    from confluent_kafka.schema_registry import Schema, SchemaRegistryClient

    client = SchemaRegistryClient({"url": url})
    avro = prefix(client.register_schema("avro", Schema(json.dumps(RESULT_AVRO), "AVRO")))
    proto = prefix(client.register_schema("proto", Schema(RESULT_PROTO, "PROTOBUF"))) + b"\0"
    parsed, message = fastavro.parse_schema(RESULT_AVRO), Proto({"r.proto": RESULT_PROTO})["Result"]
    return {
        "avro": lambda event: avro + avro_bytes(parsed, event),
        "protobuf": lambda event: proto + message(**event).SerializeToString(),
    }
