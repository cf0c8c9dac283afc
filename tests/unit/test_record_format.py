"""Record batches and headers, written and read back. The broker's tests hold them to Kafka's."""

from hypothesis import given
from hypothesis import strategies as st

from fdrstream.kafka_io.batches import BATCH_RECORDS, Outgoing
from fdrstream.kafka_io.headers import chosen, pack, unpack, within
from fdrstream.kafka_io.letter_format import read_letter
from fdrstream.kafka_io.record_format import read_records, write_records

FIELDS = st.none() | st.sampled_from([b"", b"{}", b"x" * 70, b"\0\2\0", b"\0\x0c\0\0\0\1\1\0"])
HEADERS = st.lists(st.tuples(st.sampled_from(["", "a", "é" * 40, "\udce9"]), FIELDS), max_size=3)


@given(st.lists(st.tuples(FIELDS, FIELDS, st.just([]) | HEADERS), min_size=1, max_size=4))
def test_records_come_back_with_their_headers(records):
    bodies = list(write_records(Outgoing("t", 0, *zip(*records, strict=True)), 10_000))
    [batch] = read_records(("t", 0), bodies, 0)
    headers = map(unpack, batch.headers or [b"\0"] * len(records))
    assert list(zip(batch.keys, batch.values, headers, strict=True)) == records


@given(HEADERS, st.sampled_from([1, 30]), st.integers(1, 200), st.binary(max_size=12))
def test_headers_are_chosen_and_trimmed_and_any_bytes_can_be_read(some, times, room, junk):
    headers = some * times
    kept = chosen(pack(headers), {b"a", b"\xe9"})
    assert unpack(kept) == [header for header in headers if header[0] in ("a", "\udce9")]
    assert len(pack(within(headers, room))) <= room
    assert read_letter(None, None, unpack(chosen(junk, {b""}))) is None


def test_plain_records_come_in_large_batches_and_those_of_many_tests_in_small_ones():
    def sizes(value, count):
        bodies = write_records(Outgoing("t", 0, [None] * count, [value] * count), 1 << 22)
        return [len(batch.offsets) for batch in read_records(("t", 0), list(bodies), 0)]

    assert sizes(b'{"stream": "s", "id": "exp-42", "p_value": 0.5}', 20_000)[0] == BATCH_RECORDS
    assert sizes(b"[%b1]" % (b"1," * 9999), 20) == [17, 3]
