import random

from fdrstream.errors import Failure
from fdrstream.state.sqlite_file import open_state


def test_a_value_of_none_deletes_its_key_and_the_last_value_wins(tmp_path):
    with open_state(tmp_path / "state") as state:
        state.commit([b"a", b"b", b"c"], [b"1", b"2", b"3"], b"")
        state.commit([b"a", b"b", b"b", b"c", b"c"], [None, None, b"4", b"5", None], b"")
        assert state.records() == {b"b": b"4"}


def test_a_damaged_file_is_refused_in_words_or_has_all_its_keys(tmp_path):
    keys = [b"stream/%d" % number for number in range(20)]
    with open_state(path := tmp_path / "state") as state:
        state.commit(keys, [b"{}"] * len(keys), b"decisions")
    whole, draw, refused = path.read_bytes(), random.Random(0), []
    used = [at for at, byte in enumerate(whole) if byte]
    for _ in range(400):
        damaged = bytearray(whole)
        for at in draw.sample(used, draw.choice([1, 1, 4])):
            damaged[at] = draw.randrange(256)
        path.write_bytes(damaged[: draw.choice([None] * 9 + [draw.randrange(2, len(whole))])])
        try:
            with open_state(path) as state:
                found, _ = state.records(), state.unprinted()
            assert sorted(found) == sorted(keys)
        except Failure as error:
            refused.append(str(error))
    assert 200 < len(refused) < 400
    assert all(str(path) in message for message in refused)
