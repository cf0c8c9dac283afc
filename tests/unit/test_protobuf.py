import math
import random
import tempfile
import tracemalloc

import pytest

from fdrstream.config.settings import Settings
from fdrstream.events.decoding import Decoder
from fdrstream.events.records import Reason
from fdrstream.events.registry.errors import RegistryUnavailable
from tests.support.schemas import RESULT_PROTO, Proto
from tests.support.shelf import MAX_BYTES, Shelf, damaged

WIDE = "".join(f"double a_long_field_name_{n} = {n};" for n in range(1, 400))
TEXT = f"""syntax = "proto3";
import "google/protobuf/wrappers.proto";
import "google/protobuf/struct.proto";
import "google/protobuf/timestamp.proto";
message Plain {{ string id = 1; double p_value = 2; int32 arm = 3; repeated Counts rows = 4; }}
message Counts {{
  int64 control_successes = 1;
  message Optional {{ optional double p_value = 1; }}
  message Wrapped {{ google.protobuf.DoubleValue p_value = 1; }}
  message Chosen {{ oneof evidence {{ double p_value = 1; }} }}
}}
message Everything {{
  enum Side {{ SIDE_UNSPECIFIED = 0; LESS = 1; }}
  float small = 1; uint64 big_number = 2; bytes raw = 3; Side side = 4; Side unset = 5;
  map<string, double> scores = 6; map<bool, Counts> flags = 7; repeated float floats = 8;
  google.protobuf.Struct extra = 9; google.protobuf.Timestamp at = 10; Everything inner = 11;
  bool final = 12; double edge = 13;
}}
message Rows {{ repeated Wide rows = 1; double p_value = 2; }}
message Wide {{ {WIDE} }}"""
PLAIN, OPTIONAL, WRAPPED, CHOSEN = b"\0", b"\4\2\0", b"\4\2\2", b"\4\2\4"
COUNTS, EVERYTHING, ROWS = b"\2\2", b"\2\4", b"\2\6"


@pytest.fixture(scope="module")
def proto():
    return Proto({"lab.proto": TEXT})


@pytest.fixture
def shelf(proto):
    made = Shelf()
    made.start = made.add("protobuf", proto.base64)
    return made


@pytest.fixture
def everything(proto):
    message = proto["Everything"](
        small=0.05,
        big_number=2**64 - 1,
        raw=b"\xff",
        side=1,
        scores={"b": 0, "a": 1},
        flags={True: {"control_successes": 2}},
        floats=[0.1, 0],
        at={"seconds": 86400},
        edge=math.inf,
    )
    message.extra.update({"n": 1, "list": [None, "x", 0.5, {"deep": False}]})
    return message.SerializeToString()


def test_every_type_has_its_documented_json_form(shelf, everything):
    assert shelf.read(shelf.start + EVERYTHING + everything) == {
        "small": 0.05,
        "big_number": 2**64 - 1,
        "raw": "/w==",
        "side": "LESS",
        "scores": {"a": 1, "b": 0},
        "flags": {"true": {"control_successes": 2}},
        "floats": [0.1, 0],
        "extra": {"n": 1, "list": [None, "x", 0.5, {"deep": False}]},
        "at": "1970-01-02T00:00:00Z",
        "final": False,
        "edge": math.inf,
    }


def test_a_plain_zero_is_never_evidence_and_the_hint_names_it(shelf, proto):
    message = proto["Plain"](id="a", p_value=0, rows=[{}, {"control_successes": 3}])
    record = shelf.start + PLAIN + message.SerializeToString()
    assert shelf.read(record) == {"id": "a", "arm": 0, "rows": [{}, {"control_successes": 3}]}
    assert "p_value, control_successes; declare" in shelf.codecs.zero_hint(record, None)
    record = shelf.start + PLAIN + proto["Plain"](p_value=0.5).SerializeToString()
    assert (shelf.read(record)["p_value"], shelf.codecs.zero_hint(record, None)) == (0.5, "")


@pytest.mark.parametrize(
    ("indexes", "name", "zero"),
    [(OPTIONAL, "Optional", 0), (WRAPPED, "Wrapped", {"value": 0}), (CHOSEN, "Chosen", 0)],
)
def test_a_number_with_presence_is_zero_only_if_set(shelf, proto, indexes, name, zero):
    body = proto[f"Counts.{name}"](p_value=zero).SerializeToString()
    assert shelf.read(shelf.start + indexes + body) == {"p_value": 0}
    assert shelf.read(shelf.start + indexes) == {}


@pytest.mark.parametrize("path", ["rows|more.*.*", "scores.*", "rows.0.a", "rows.*.*", "named.*.a"])
def test_no_mapping_reads_an_unset_number_as_a_p_value(path):
    text = """syntax = "proto3"; message Scores { double a = 1; double b = 2; }
    message M { Scores scores = 1; repeated Scores rows = 2; map<string, Scores> named = 3; }"""
    compiled, settings = Proto({"m.proto": text}), Settings(mapping={"p_value": path})
    shelf = Shelf(numbers=settings.field_mapping.paths("p_value"))
    start = shelf.add("protobuf", compiled.base64) + b"\2\2"
    decoder = Decoder(settings.field_mapping, MAX_BYTES, codecs=shelf.codecs)
    for scores, expected in ({}, set()), ({"a": 0.5}, {0.5}):
        body = compiled["M"](scores=scores, rows=[scores], named={"x": scores}).SerializeToString()
        events = decoder.decode([b"stream"], [start + body]).events
        assert {getattr(event, "p_value", None) for event in events} - {None} == expected


def test_a_proto2_default_invents_no_p_value():
    shelf = Shelf()
    text = 'syntax = "proto2"; message Old { optional double p_value = 1 [default = 0.01]; }'
    assert shelf.read(shelf.add("protobuf", Proto({"a.proto": text}).base64) + PLAIN) == {}


def test_the_message_may_be_named_by_indexes_in_a_header_or_by_name(shelf):
    number = shelf.start[1:]
    for headers in (
        [("__value_schema_id", shelf.start + COUNTS)],
        [("apicurio.value.contentId", bytes(4) + number), ("apicurio.protobuf.type", b"Counts")],
    ):
        assert shelf.read(b"\x08\7", headers) == {"control_successes": 7}
    assert "no message 'Counts.X'" in (
        shelf.read(b"", [headers[0], ("apicurio.protobuf.type", b"Counts.X")]).detail
    )


@pytest.mark.parametrize("indexes", [b"", b"\1", b"\2\1", b"\2\x7e", b"\4\0\0", b"\xff" * 999])
def test_indexes_that_lead_nowhere_are_refused(shelf, indexes):
    refusal = shelf.read(shelf.start + indexes)
    assert (refusal.reason, "indexes" in refusal.detail) == (Reason.UNDECODABLE, True)


def test_deep_nesting_and_many_wide_messages_are_refused(shelf, proto):
    body = b""
    for _ in range(2000):  # `raw` and `inner` are framed alike, but for the tag
        body = b"\x5a" + proto["Everything"](raw=body or b"\x60\1").SerializeToString()[1:]
    assert shelf.read(shelf.start + EVERYTHING + body).reason == Reason.UNDECODABLE
    many = shelf.start + ROWS + b"\n\0" * 200_000
    assert "may expand" in shelf.read(many).detail
    assert shelf.codecs.zero_hint(many, None) == ""  # not parsed for the hint either


def test_many_records_that_each_expand_are_never_held_at_once(shelf):
    records = [shelf.start + ROWS + b"\n\0" * 20] * 40 + [shelf.start + PLAIN]
    shelf.codecs.values(records[-2:], None, 4096)
    tracemalloc.start()
    try:
        refused = shelf.codecs.values(records, None, 4096)[1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert ["as JSON" in refusal.detail for refusal in refused.values()] == [True] * 40
    assert peak < 2_000_000  # their texts take 9 MB


def test_two_versions_of_one_file_do_not_clash():
    shelf = Shelf()
    for name in "p_value", "e_value":
        compiled = Proto({"r.proto": RESULT_PROTO.replace("p_value", name)})
        body = compiled["Result"](**{name: 0.5}).SerializeToString()
        assert shelf.read(shelf.add("protobuf", compiled.base64) + PLAIN + body) == {name: 0.5}


def test_text_is_compiled_with_references_and_the_imports_that_none_lists(shelf, proto):
    text = """syntax = "proto3";
    import "lab/all.proto"; import "confluent/type/decimal.proto"; import "confluent/meta.proto";
    import "google/type/date.proto";
    message M {
      confluent.type.Decimal p_value = 1 [(confluent.field_meta) = {doc: "two-sided"}];
      Counts counts = 2; google.type.Date day = 3;
    }"""
    start = shelf.add("protobuf", text, [("lab/all.proto", proto.base64)])
    read = shelf.read(start + PLAIN + b"\n\5\n\1\5\x18\2" + b"\x12\2\x08\7")
    assert read == {"p_value": 0.05, "counts": {"control_successes": 7}}


def test_a_references_name_is_never_a_path_and_bad_text_names_its_line(shelf, proto, tmp_path):
    outside = tmp_path / "outside.proto"
    start = shelf.add("protobuf", "\nmessage {", [(str(outside), proto.base64)])
    assert "cannot use schema id 2: line 2:" in shelf.read(start + PLAIN).detail
    assert not outside.exists()


def test_a_machine_that_cannot_compile_refuses_no_record(shelf, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(RegistryUnavailable, match="temporary folder"):
        shelf.read(shelf.add("protobuf", RESULT_PROTO) + PLAIN)


def test_any_bytes_give_json_or_a_refusal(shelf, everything):
    draw = random.Random(0)
    records = [shelf.start + damaged(EVERYTHING + everything, draw) for _ in range(1500)]
    assert 0 < shelf.check_any_bytes(records) < 1500
    for record in records[:300]:
        assert isinstance(shelf.codecs.zero_hint(record, None), str)
