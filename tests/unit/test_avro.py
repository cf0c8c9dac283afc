import datetime
import math
import random
import uuid
from decimal import Decimal

import pytest

from fdrstream.events.records import Reason, Refusal
from tests.support.schemas import RESULT_AVRO, avro_bytes, avro_record
from tests.support.shelf import Shelf, damaged

RESULT = {"stream": "checkout", "id": "a", "p_value": 0.0}
LIST = avro_record("Node", next=["null", "Node"])
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 25}
MILLIS = {"type": "long", "logicalType": "timestamp-millis"}
ENUM = {"type": "enum", "name": "Side", "symbols": ["less", "greater"]}
FIXED_DECIMAL = DECIMAL | {"type": "fixed", "name": "F", "size": 16}
NOON = datetime.datetime(2026, 1, 2, 12, tzinfo=datetime.UTC)
FORMS = [
    ("float", 0.05, 0.05),
    ("float", 1e-50, 0.0),
    ("double", math.inf, math.inf),
    ("long", 2**63 - 1, 2**63 - 1),
    ("bytes", b"\xff\0", "/wA="),
    (["null", "double"], None, None),
    (ENUM, "greater", "greater"),
    (DECIMAL, Decimal("0.0000000012"), 1.2e-9),
    (FIXED_DECIMAL, Decimal("-1.5"), -1.5),
    (MILLIS, NOON, "2026-01-02T12:00:00Z"),
    (MILLIS, 1767355200 * 10**6, 1767355200 * 10**6),
    ({"type": "int", "logicalType": "date"}, NOON.date(), "2026-01-02"),
    ({"type": "long", "logicalType": "time-micros"}, NOON.time(), "12:00:00"),
    ({"type": "string", "logicalType": "uuid"}, uuid.UUID(int=0), str(uuid.UUID(int=0))),
    ({"type": "map", "values": {"type": "array", "items": "int"}}, {"é": [1]}, {"é": [1]}),
]
EVERYTHING = avro_record(**{f"f{n}": kind for n, (kind, _, _) in enumerate(FORMS)}, list=LIST)
WRITTEN = {f"f{n}": value for n, (_, value, _) in enumerate(FORMS)} | {"list": {"next": None}}


def test_every_type_has_its_documented_json_form():
    shelf = Shelf()
    read = shelf.read(shelf.avro(EVERYTHING) + avro_bytes(EVERYTHING, WRITTEN))
    assert list(read.values()) == [*(form for _, _, form in FORMS), {"next": None}]


def test_nan_does_not_become_an_absent_value():
    shelf = Shelf()
    assert math.isnan(shelf.read(shelf.avro("double") + avro_bytes("double", math.nan)))


def test_a_default_invents_no_p_value_and_a_wrong_one_does_no_harm():
    shelf, field = Shelf(), {"name": "p_value", "type": ["double", "null"], "default": 0.0}
    schema = avro_record() | {"fields": [field, {"name": "n", "type": "int", "default": "x"}]}
    start = shelf.avro(schema)
    assert shelf.read(start + b"\2\2") == {"p_value": None, "n": 1}
    assert shelf.read(start).reason == Reason.UNDECODABLE


def test_references_resolve_also_in_a_union_at_the_top():
    shelf, inner = Shelf(), RESULT_AVRO | {"namespace": "lab"}
    start = shelf.avro(["null", "Outer"], inner, avro_record("Outer", result="lab.Result"))
    assert shelf.read(start + b"\2" + avro_bytes(inner, RESULT)) == {"result": RESULT}


def doubling(levels):
    """A record of no bytes and 2**levels values."""
    schema = avro_record("R0")
    for level in range(1, levels):
        schema = avro_record(f"R{level}", a=schema, b=f"R{level - 1}")
    return schema


def array(items):
    return {"type": "array", "items": items}


HUGE = avro_bytes("long", 2**40)
LONG_NAME = array(avro_record(**{"n" * 400: "boolean"}))


@pytest.mark.parametrize(
    ("schema", "body", "reason", "words"),
    [
        (RESULT_AVRO, avro_bytes(RESULT_AVRO, RESULT) + b"\0", "undecodable", "left over"),
        (RESULT_AVRO, avro_bytes(RESULT_AVRO, RESULT)[:-1], "undecodable", "ends too soon"),
        (["null", "int"], b"\1\2", "undecodable", "no such branch"),
        (["null", "int"], b"\4", "undecodable", "no such branch"),
        (ENUM, b"\1", "undecodable", "no symbol -1"),
        ("string", b"\2\xff", "undecodable", "utf-8"),
        ("string", HUGE, "undecodable", "ends too soon"),
        (LIST, b"\2" * 100_000 + b"\0", "too_deep", "32 levels"),
        (avro_record("Loop", a="Loop"), b"", "too_deep", "32 levels"),
        (array("null"), HUGE + b"\0", "undecodable", "no bytes"),
        (array(avro_record()), HUGE + b"\0", "undecodable", "no bytes"),
        (array({"type": "fixed", "name": "F", "size": 0}), HUGE, "undecodable", "no bytes"),
        (array("int"), HUGE + b"\0" * 9, "undecodable", "ends too soon"),
        (doubling(30), b"", "undecodable", "too many values"),
        (LONG_NAME, avro_bytes("long", 400_000) + bytes(400_001), "too_large", "may expand"),
        (LONG_NAME, avro_bytes("long", 2000) + bytes(2001), "too_large", "as JSON"),
        (DECIMAL, avro_bytes("bytes", b"\1" * 400_000), "too_large", "decimal"),
        (DECIMAL | {"scale": 10**9, "precision": 10**9}, b"\2\1", "too_large", "decimal"),
        ("bytes", avro_bytes("bytes", bytes(500_000)), "too_large", "the value has"),
        ("Missing", b"", "undecodable", "Missing"),
        ([["int"]], b"\0\0\0", "undecodable", "holds a union"),
        ({"type": "fixed", "name": "F", "size": -1}, b"", "undecodable", "size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_harmful_record_or_schema_is_refused(schema, body, reason, words):
    shelf = Shelf()
    refusal = shelf.read(shelf.avro(schema) + body)
    assert isinstance(refusal, Refusal)
    assert (refusal.reason, words in refusal.detail) == (reason, True), refusal


def test_recursion_is_read_up_to_the_limit_and_an_empty_decimal_is_no_zero():
    shelf = Shelf()
    assert str(shelf.read(shelf.avro(LIST) + b"\2" * 31 + b"\0")).count("next") == 32
    assert shelf.read(shelf.avro(avro_record(p_value=DECIMAL)) + b"\0") == {"p_value": None}


def test_any_bytes_give_json_or_a_refusal():
    shelf, draw, body = Shelf(), random.Random(0), avro_bytes(EVERYTHING, WRITTEN)
    start = shelf.avro(EVERYTHING)
    assert 0 < shelf.check_any_bytes([start + damaged(body, draw) for _ in range(2000)]) < 2000


def test_any_schema_gives_json_or_a_refusal():
    shelf, draw = Shelf(), random.Random(0)

    def mutated(part):
        if draw.random() < 0.01:
            return draw.choice([None, -1, 1.5, "", "null", "Node", "fdrstream", [], {}, ["int"]])
        if isinstance(part, dict):
            return {key: mutated(value) for key, value in part.items()}
        return list(map(mutated, part)) if isinstance(part, list) else part

    body = avro_bytes(EVERYTHING, WRITTEN)
    records = [shelf.avro(mutated(EVERYTHING)) + body for _ in range(200)]
    assert 0 < shelf.check_any_bytes(records) < 200
