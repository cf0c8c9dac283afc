"""Stored state beside the decisions in the output topic."""

from collections import defaultdict
from dataclasses import dataclass, field

from fdrstream.commands.published import Published, place_of
from fdrstream.commands.state.positions import same_topic
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure, excerpt
from fdrstream.events.records import Decision
from fdrstream.state.baselines import Baseline, Head, Place, owner_of, read_baselines
from fdrstream.state.copies import Copy
from fdrstream.state.stream_records import IDS

NOWHERE: Place = (1, 0)


@dataclass
class _Known:
    """Those published decisions of a stream that are not past the copy."""

    first: Place
    last: Decision
    offsets: dict[int, int] = field(default_factory=dict)


def last_places(engine: Engine) -> dict[str, Place]:
    ended = {name: marker.lives for name, marker in engine.retired.items() if marker.lives}
    places = {name: (len(lives), lives[-1].records) for name, lives in ended.items()}
    return places | {name: (one.life or 1, one.records) for name, one in engine.streams.items()}


class Past:
    def __init__(self, copy: Copy, engine: Engine, published: Published) -> None:
        self._copy, self._published = copy, published
        self.places = last_places(engine)
        self._known: dict[str, _Known] = {}
        # For the decisions past the copy: by stream, the last serial of each life.
        self.later: dict[str, dict[int, int]] = defaultdict(dict)
        self._survey()
        for name, known in self._known.items():
            if not engine.knows(known.last):
                raise Failure(
                    f"{published.name} has another history of stream {excerpt(name)} than the "
                    f"copy: they differ at index {known.last.index}. Only one can go on: use a "
                    "copy of that history, or another output topic"
                )

    def _survey(self) -> None:
        for at, offset, decision in self._published.records(strict=True):
            if decision is None:
                continue
            name, place = decision.stream, place_of(decision)
            if place > self.places.get(name, NOWHERE):
                lives = self.later[name]
                lives[place[0]] = max(place[1], lives.get(place[0], 0))
                continue
            if (known := self._known.get(name)) is None:
                known = self._known[name] = _Known(place, decision)
            known.first, known.offsets[at[1]] = min(known.first, place), offset
            if place > place_of(known.last):
                known.last = decision

    @property
    def same_output(self) -> bool:
        origin = self._copy.origin
        return origin is not None and same_topic(origin.output.topic_id, self._published.id)

    @property
    def shares_decisions(self) -> bool:
        return self.same_output or bool(self._known)

    def first_expired(self) -> str | None:
        """Where decisions that the copy lacks may have been deleted, if anywhere."""
        origin = self._copy.origin
        covered = origin.output.offsets if origin and self.same_output else {}
        for (topic, number), start in self._published.starts.items():
            if start > (since := covered.get(number, 0)):
                return f"offsets {since} to {start - 1} of {topic} partition {number}"
        return None

    def baselines(self, same_input: bool, transit_to: dict[str, Place]) -> dict[str, Baseline]:
        """Where `audit` is to take up the streams whose past is not all in this output.

        `transit_to` is how far the copy's events in transit took each stream.
        """
        carried, baselines, fresh = read_baselines(self._copy.records), {}, {}
        for name, place in self.places.items():
            known = self._known.get(name)
            # Another input can repeat a position, which the audit would take for a repeated id.
            leads_here = same_input and known and place_of(known.last) == place
            if leads_here and known and known.first == (1, 1) and name not in carried:
                continue
            if not (leads_here and self.same_output):
                head = Head(place, self._published.id, known.offsets if known else {})
                fresh[name] = Baseline(head, {})
            elif name in carried:
                baselines[name] = carried[name]
        for name, place in transit_to.items():
            if not same_input and place > self.places.get(name, NOWHERE):
                new = Baseline(Head(NOWHERE, self._published.id, {}), {})
                fresh.setdefault(name, new).head.old_input_to = place
        for key, value in self._copy.records.items():
            if not key.startswith(IDS) and (baseline := fresh.get(owner_of(key))):
                baseline.records[key] = value
        return baselines | fresh
