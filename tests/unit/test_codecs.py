"""Framing, keys and waiting, whatever the format."""

import random
import subprocess
import sys
import threading
import uuid
import zlib

import pytest

from fdrstream.events.records import Reason
from fdrstream.events.registry.errors import RegistryUnavailable
from fdrstream.events.registry.framing import framing_hint
from tests.support.schemas import avro_bytes, avro_record, prefix
from tests.support.shelf import MAX_BYTES, Shelf


def test_formats_mix_and_a_fault_touches_only_its_own_record():
    shelf = Shelf()
    avro, framed_json = shelf.avro("long"), shelf.add("json", "{}")
    values = [
        b"{}",
        avro + b"{",
        None,
        framed_json + b"[1]",
        avro,
        prefix(9),
        b"",
        b"\0",
        avro + b"\2",
    ]
    texts, refused = shelf.codecs.values(values, None, MAX_BYTES)
    assert texts == [b"{}", b"-62", None, b"[1]", None, None, b"", b"\0", b"1"]
    assert {row: no.reason for row, no in refused.items()} == {
        4: "undecodable",
        5: "unknown_schema",
    }


def test_a_guid_may_be_in_the_prefix_or_a_header_which_outranks_it():
    shelf, guid = Shelf(), uuid.UUID(int=7)
    start = shelf.avro({"type": "fixed", "name": "F", "size": 6})
    shelf.schemas[guid] = shelf.schemas[1]
    assert shelf.read(b"\1" + guid.bytes + bytes(6)) == shelf.read(start + bytes(6)) == "AAAAAAAA"
    assert shelf.read(bytes(6), [("__value_schema_id", b"\1" + guid.bytes)]) == "AAAAAAAA"
    assert "holds no schema id" in shelf.read(b"", [("__value_schema_id", b"\1")]).detail


def test_any_headers_give_an_outcome():
    shelf, draw = Shelf(), random.Random(0)
    start = shelf.avro("int")
    names = ["__value_schema_id", "__key_schema_id", "apicurio.value.globalId", "other"]
    names += ["apicurio.key.contentId", "apicurio.value.encoding", "apicurio.protobuf.type"]
    marks = [None, b"", b"\xff" * 8, b"JSON", start, start[1:], b"\1" * 17]
    headers = [[(draw.choice(names), draw.choice(marks)) for _ in range(3)] for _ in range(500)]
    texts, refused = shelf.codecs.values([b"\2"] * 500, headers, MAX_BYTES)
    assert set(texts) == {b"\2", b"1", None}
    assert {row for row, text in enumerate(texts) if text is None} == set(refused)
    keys = {shelf.codecs.key(b"\2", own, MAX_BYTES) for own in headers}
    assert {getattr(key, "reason", key) for key in keys} == {
        *(b"\2", b"1", "undecodable", "unknown_schema")
    }


@pytest.mark.parametrize(
    ("schema", "value", "key"),
    [
        ("string", 'a "café"', 'a "café"'.encode()),
        ("long", 17, b"17"),
        (["null", "string"], None, None),
        (avro_record(team="string"), {"team": "x"}, b'{"team":"x"}'),
    ],
)
def test_a_key_gives_its_text(schema, value, key):
    shelf = Shelf()
    framed = shelf.avro(schema) + avro_bytes(schema, value)
    assert [shelf.codecs.key(framed, None, MAX_BYTES) for _ in range(2)] == [key, key]
    assert shelf.codecs.key(b"plain", None, MAX_BYTES) == b"plain"


def test_the_hint_says_what_a_record_looks_like():
    assert "Avro or Protobuf" in framing_hint(prefix(1) + b"\2", None)
    assert "key looks like" in framing_hint(b"\2", [("__key_schema_id", prefix(1))], "key")
    assert "AWS Glue" in framing_hint(b"\3\5" + bytes(16) + zlib.compress(bytes(10**6)), None)
    assert framing_hint(b"{oops", None) == framing_hint(None, None) == ""


def test_a_long_run_of_one_unknown_id_waits_but_stray_ids_do_not():
    codecs = Shelf(max_unknown_in_a_row=10).codecs
    for values in [prefix(n) for n in range(50)], [b"{}", *[prefix(7)] * 50], [prefix(7)] * 9:
        refused = codecs.values(values, None, MAX_BYTES)[1]
        assert {refusal.reason for refusal in refused.values()} == {Reason.UNKNOWN_SCHEMA}
    for _ in range(2):
        with pytest.raises(RegistryUnavailable, match="schema id 7, which 10 records in a row"):
            codecs.values([prefix(7)], None, MAX_BYTES)


def test_a_slow_lookup_goes_on_between_tries_while_known_ids_are_read():
    shelf, answer = Shelf(), threading.Event()
    known = shelf.avro("int") + b"\2"
    assert shelf.read(known) == 1
    fetch, shelf.codecs.patience = shelf.fetch, 0
    shelf.fetch = lambda schema: answer.wait() and fetch(schema)
    for _ in range(2):
        with pytest.raises(RegistryUnavailable, match="slow"):
            shelf.read(prefix(9))
        assert shelf.read(known) == 1
    answer.set()
    while shelf.codecs.why_waiting():
        pass
    assert shelf.read(prefix(9)).reason == Reason.UNKNOWN_SCHEMA


def test_a_missing_extra_is_named_unless_its_format_is_left_out():
    program = """import sys; sys.modules["fastavro"] = None
from fdrstream.config.registry import RegistrySettings
assert RegistrySettings(url="http://unused.invalid", formats=[]).codecs([])
RegistrySettings(url="http://unused.invalid").codecs([])"""
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "pip install 'fdrstream[avro]'" in said.splitlines()[-1]
