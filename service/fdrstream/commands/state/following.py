"""Moving a copy on by the decisions that were published after it."""

from collections import defaultdict
from collections.abc import Callable

from fdrstream.commands.published import Published, place_of
from fdrstream.commands.state.past import NOWHERE, Past
from fdrstream.engine.engine import Engine
from fdrstream.errors import Failure, excerpt
from fdrstream.events.records import Decision
from fdrstream.state.baselines import Place

GIVE_A_COPY = "Give a copy that is newer than they are: --from FILE"
_CHECKPOINT_EVERY = 50_000  # only to bound memory


def follow(
    engine: Engine, past: Past, published: Published, each: Callable[[Decision], None]
) -> None:
    """Decisions can be out of order, after partitions were added to the output topic."""
    reached = defaultdict(lambda: NOWHERE, past.places)
    waiting: dict[str, dict[Place, Decision]] = defaultdict(dict)

    def due(name: str) -> Place:
        life, serial = reached[name]
        has_ended = 0 < serial >= past.later[name].get(life, 0)
        return (life + 1, 1) if has_ended else (life, serial + 1)

    def unusable(name: str, why: str) -> Failure:
        return Failure(f"cannot rebuild stream {excerpt(name)} from {published.name}: {why}")

    for count, decision in enumerate(published.decisions(), 1):
        name, place = decision.stream, place_of(decision)
        if place <= past.places.get(name, NOWHERE):
            continue
        if place <= reached[name] or place in waiting[name]:
            raise unusable(name, f"its decision {place[1]} is repeated")
        waiting[name][place] = decision
        while following := waiting[name].pop(due(name), None):
            try:
                engine.follow(following)
            except ValueError as error:
                hint = "Give the policy that it began under, or a copy that has it (--from FILE)"
                raise unusable(name, f"{error}. {hint}") from None
            reached[name] = place_of(following)
            each(following)
        if count % _CHECKPOINT_EVERY == 0:
            engine.checkpoint()
    if name := next((name for name, its in waiting.items() if its), ""):
        raise unusable(
            name, f"decisions before its {min(waiting[name])[1]} are missing. {GIVE_A_COPY}"
        )
    if names := engine.unfinished_batches():
        raise unusable(names[0], "its last batch is not whole")
