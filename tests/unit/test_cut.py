"""Homes that commit in any order, seen at different moments, still give a consistent cut."""

import copy
import random
from collections import deque

from msgspec.json import encode

from fdrstream.state.cut import Carried, Cut, position
from fdrstream.state.home_log import Commit, HomeLog
from fdrstream.state.manifest import Manifest, Progress

HOMES = 3


def run(draw):
    """Each commit reads one event, sends it on, and decides what has come. With all bundles."""
    commits, carried, at = [], [], [[0, 0] for _ in range(HOMES)]
    for home in [*range(HOMES), *(draw.randrange(HOMES) for _ in range(30))]:
        arrived = [bundle for bundle in carried if bundle.home == home][at[home][1] :]
        decided = arrived[: draw.randint(0, len(arrived))]
        to = (home + draw.randrange(1, HOMES)) % HOMES
        offset, event = sum(bundle.home == to for bundle in carried), (home, at[home][0])
        carried.append(Carried(to, offset, b"%d:%d" % event, event))
        at[home] = [at[home][0] + 1, at[home][1] + len(decided)]
        inputs = {name: Progress("", {home: to}) for name, to in zip("ir", at[home], strict=True)}
        changes = {bundle.value: b"decided" for bundle in decided}
        commits.append((home, Commit(changes, encode(Manifest(1, HOMES, 0, 0, 0, inputs)))))
    return commits, carried


def test_every_event_that_was_read_is_decided_or_in_transit_and_no_other():
    moved_on = 0
    for seed in range(300):
        draw = random.Random(seed)
        commits, carried = run(draw)
        homes, later = [HomeLog() for _ in range(HOMES)], [deque() for _ in range(HOMES)]
        seen_at = [draw.randrange(HOMES, 20) for _ in range(HOMES)]
        for moment, (home, commit) in enumerate(commits[:20]):
            (homes[home].apply if moment < seen_at[home] else later[home].append)(commit)
        before = copy.deepcopy(homes)
        transit = Cut(homes, later, "i", "r").in_transit(carried)
        found = [key for home in homes for key in home.records] + [it.value for it in transit]
        read = [position(home.manifest, "i", number) for number, home in enumerate(homes)]
        assert sorted(found) == sorted(
            b"%d:%d" % (number, offset) for number, end in enumerate(read) for offset in range(end)
        )
        if [home.manifest for home in before] != [home.manifest for home in homes]:
            moved_on += 1
            assert Cut(before, [deque()] * HOMES, "i", "r").in_transit(carried) is None
    assert moved_on > 50
