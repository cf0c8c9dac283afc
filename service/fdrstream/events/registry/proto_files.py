"""A Protobuf schema and its references as descriptors, whether they come as text or compiled."""

import re
import subprocess
import sys
import tempfile
from base64 import b64decode
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from google.protobuf.descriptor import FileDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool

from fdrstream.events.registry.errors import RegistryUnavailable, UnusableSchema
from fdrstream.events.registry.readers import Schema

import_module("grpc_tools")  # so that its absence is named at the start

_OWN_NAME = "fdrstream-schema.proto"
_PROTOC = "import sys; from grpc_tools.protoc import main; sys.exit(main(sys.argv))"
_COMPILE_SECONDS = 60
_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"'\n]+)["']""")
# Serializers list no reference for Google's files, or for these two of Confluent's.
_GOOGLE = re.compile(r"(google/(?:protobuf|type)/\w+)\.proto")
_CONFLUENT = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        extend google.protobuf.FileOptions { Meta file_meta = 1088; }
        extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
        extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
        extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
        extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }""",
}


def load(schema: Schema) -> tuple[FileDescriptorProto, FileDescriptor]:
    """In a pool of its own, because two versions of one file clash."""
    files: dict[str, FileDescriptorProto] = {}
    for name, text in [*schema.references, (_OWN_NAME, schema.text)]:
        _add(files, name, text)
    pool = DescriptorPool()
    for file in files.values():
        pool.Add(file)
    return files[_OWN_NAME], pool.FindFileByName(_OWN_NAME)


def _add(files: dict[str, FileDescriptorProto], name: str, source: str | bytes) -> None:
    """After the files that it imports."""
    if name in files:
        return
    if isinstance(source, str):
        with suppress(ValueError):
            source = b64decode(source, validate=True)
    if isinstance(source, str):
        for imported in _IMPORT.findall(source):
            _add_built_in(files, imported)
        file = _compile(source, files)
    else:
        file = FileDescriptorProto.FromString(source)
        for imported in file.dependency:
            _add_built_in(files, imported)
    file.name = name
    files[name] = file


def _add_built_in(files: dict[str, FileDescriptorProto], name: str) -> None:
    if name in _CONFLUENT:
        _add(files, name, _CONFLUENT[name])
    elif found := _GOOGLE.fullmatch(name):
        with suppress(ImportError):  # the compiler or the pool then names the file
            module = import_module(found[1].replace("/", ".") + "_pb2")
            _add(files, name, module.DESCRIPTOR.serialized_pb)


def _compile(text: str, imports: dict[str, FileDescriptorProto]) -> FileDescriptorProto:
    """In another process, which may crash. No name from the registry becomes a path."""
    command = [sys.executable, "-c", _PROTOC, "-I.", "--descriptor_set_in=in", "-oout", _OWN_NAME]
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, _OWN_NAME).write_bytes(text.encode())
            Path(folder, "in").write_bytes(
                FileDescriptorSet(file=imports.values()).SerializeToString()
            )
            done = subprocess.run(
                command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS
            )
            if done.returncode == 0:
                return FileDescriptorSet.FromString(Path(folder, "out").read_bytes()).file[0]
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _cannot_compile(getattr(error, "strerror", None) or "it took too long") from None
    complaints = done.stderr.decode(errors="replace").strip()
    if _OWN_NAME not in complaints:  # then the fault is this machine's
        raise _cannot_compile(f"status {done.returncode}: {complaints[-200:]}")
    first = re.search(rf"^{_OWN_NAME}:(\d+):\d+: (?!warning)(.*)", complaints, re.M)
    raise UnusableSchema((f"line {first[1]}: {first[2]}" if first else complaints)[-300:])


def _cannot_compile(cause: str) -> RegistryUnavailable:
    return RegistryUnavailable(
        f"protoc, which needs a temporary folder, cannot compile the registry's schema: {cause}"
    )
