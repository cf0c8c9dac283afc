from hypothesis import given
from hypothesis import strategies as st
from kafka.record.default_records import DefaultRecordBatchBuilder

from fdrstream.kafka_io.markers import without_idle_markers


def batch(producer, is_marker):
    """Of 81 bytes, as a marker that the cleaner has kept."""
    builder = DefaultRecordBatchBuilder(2, 0, True, producer, 0, 0, 1000)
    builder.append(0, 0, bytes(4), bytes(9), [])
    written = builder.build()
    written[22] |= 0x20 * is_marker
    return bytes(written)


@given(st.lists(st.tuples(st.integers(1, 3), st.booleans()), max_size=8), st.integers(0, 70))
def test_data_aborting_producers_and_the_last_batch_stay(kinds, cut_short):
    kept = [(n, marker) for n, marker in kinds[:-1] if n == 2 or not marker] + kinds[-1:]
    rest = batch(1, True)[:cut_short]
    fetched, wanted = (b"".join(batch(*kind) for kind in some) + rest for some in (kinds, kept))
    assert without_idle_markers(fetched, {2}) == wanted


@given(st.binary(max_size=200))
def test_any_bytes_are_left_for_the_library_to_judge(junk):
    assert without_idle_markers(batch(1, True) * 2 + junk, set()).endswith(junk[-60:])
