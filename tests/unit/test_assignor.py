from hypothesis import given
from hypothesis import strategies as st

from fdrstream.kafka_io.assignor import share_out


@given(
    st.integers(1, 12),
    st.dictionaries(st.text(max_size=2), st.lists(st.integers(0, 12)), min_size=1),
)
def test_every_home_gets_one_owner_and_a_fair_split_is_left_alone(homes, claimed):
    shares = share_out(homes, claimed)
    sizes = list(map(len, shares.values()))
    assert sorted(home for share in shares.values() for home in share) == list(range(homes))
    assert max(sizes) - min(sizes) <= 1
    assert share_out(homes, shares) == {member: sorted(share) for member, share in shares.items()}
