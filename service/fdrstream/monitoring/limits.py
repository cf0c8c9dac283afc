"""How near each home is to the limits at which new tests become dead letters."""

from collections.abc import Callable

from fdrstream.config.settings import Limits
from fdrstream.monitoring.homes import HomeView
from fdrstream.monitoring.seldom import Seldom

NEAR = 0.8  # as in the alert FdrstreamNearLimit
_HELD: dict[str, tuple[str, Callable[[HomeView], int]]] = {
    "max_streams": ("streams", lambda view: len(view.streams)),
    "max_open_hypotheses": ("open hypotheses", lambda view: view.open_count),
}


def shares_used(views: dict[int, HomeView], limits: Limits) -> dict[str, float]:
    """Of each limit, in the home that is nearest to it."""
    return {
        limit: max(map(held, views.values()), default=0) / getattr(limits, limit)
        for limit, (_, held) in _HELD.items()
    }


def _warnings(home: int, view: HomeView, limits: Limits) -> dict[tuple[str, bool], str]:
    found = {}
    for limit, (things, held) in _HELD.items():
        if (count := held(view)) >= NEAR * (most := getattr(limits, limit)):
            found[limit, count >= most] = (
                f"partition {home} holds {count:,} {things}, and limits.{limit} is {most:,}: "
                f"new ones {'are' if count >= most else 'will soon be'} dead letters"
            )
    return found


def near_limits(views: dict[int, HomeView], limits: Limits) -> list[str]:
    return [
        text for home in sorted(views) for text in _warnings(home, views[home], limits).values()
    ]


def warn_of_limits(home: int, view: HomeView, limits: Limits, seldom: Seldom) -> None:
    for key, text in _warnings(home, view, limits).items():
        seldom.warn((home, key), text)
