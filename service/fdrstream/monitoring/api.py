"""The JSON routes."""

import heapq
import time
from collections.abc import Iterable
from contextlib import nullcontext
from http import HTTPStatus
from math import inf
from operator import attrgetter
from typing import Any, NamedTuple

from fdrstream.kafka_io.partitioning import Placement
from fdrstream.monitoring.board import Board
from fdrstream.monitoring.health import Health
from fdrstream.monitoring.homes import HomeView, latest_discoveries, streams_named, takes_looks
from fdrstream.monitoring.limits import near_limits
from fdrstream.monitoring.mirror import OLD_SECONDS, Mirror
from fdrstream.monitoring.pacing import Busy, Turns
from fdrstream.procedures.looks_hypothesis import Hypothesis

MAX_PAGE = 1000
_SHORT_PAGE = 50

Query = dict[str, str]
Answer = tuple[HTTPStatus, dict[str, Any]]


class _BadQuery(Exception):
    pass


class _Found(NamedTuple):
    views: dict[int, HomeView]
    fault: str | None = None  # why some are missing or out of date

    def answer(self, body: dict[str, Any]) -> Answer:
        """What is known is given in any case, but a part must not pass for the whole."""
        if self.fault:
            return HTTPStatus.SERVICE_UNAVAILABLE, {"error": self.fault} | body
        return HTTPStatus.OK, body


class Api:
    def __init__(self, board: Board, health: Health) -> None:
        self._board, self._health = board, health
        self._mirror = Mirror(board.settings.kafka)
        self._turns = Turns()

    def get(self, path: str, query: Query) -> Answer | None:
        try:
            if path == "/streams":
                return self._streams(query)
            if path == "/discoveries":
                return self._discoveries(query)
            if path.startswith("/streams/"):
                # The query form is for names such as "..", which clients rewrite in a path.
                return self._stream(path.removeprefix("/streams/") or query.get("name", ""), query)
        except _BadQuery as error:
            return HTTPStatus.BAD_REQUEST, {"error": str(error)}
        except Busy:
            return HTTPStatus.TOO_MANY_REQUESTS, {"error": "busy with other searches"}
        return None

    def _find(self, stream: str | None = None) -> _Found:
        """The home of one stream, or all homes."""
        if (count := self._board.home_count) is None:
            return _Found({}, "this instance has not reached its topics yet")
        homes = set(range(count)) if stream is None else {Placement(count)[stream]}
        views = {home: view for home, view in self._board.views().items() if home in homes}
        copies = self._mirror.copies(homes - views.keys())
        views |= {home: copy.view for home, copy in copies.items()}
        cause = self._mirror.fault or "the state topic is still being read"
        if missing := ", ".join(map(str, sorted(homes - views.keys()))):
            return _Found(views, f"the streams of partitions {missing} cannot be shown: {cause}")
        age = max((time.monotonic() - copy.as_of for copy in copies.values()), default=0)
        if age > OLD_SECONDS:
            return _Found(views, f"other instances' streams are {age:.0f} s out of date: {cause}")
        return _Found(views)

    def _streams(self, query: Query) -> Answer:
        offset, limit = _page(query, MAX_PAGE)
        if (scope := query.get("scope", "instance")) not in ("instance", "group"):
            raise _BadQuery("scope must be instance or group")
        board = self._board
        found = self._find() if scope == "group" else _Found(board.views())
        views = list(found.views.values())
        with self._turns.take():
            matching = streams_named(views, query.get("q", ""))
            page = heapq.nsmallest(offset + limit, matching, key=attrgetter("stream"))[offset:]
            body: dict[str, Any] = {
                "instance": {
                    "group": board.settings.kafka.group,
                    "not_ready": self._health.why_not_ready(),
                    "partitions": board.homes(),
                    "streams": board.stream_count(),
                    "lag": sum(board.lag().values()),
                },
                "total": len(matching),
                "streams": [stream.as_dict() for stream in page],
            }
            if scope == "group":
                body["group"] = {
                    "partitions": board.home_count,
                    "streams": sum(len(view.streams) for view in views),
                    "open": sum(view.open_count for view in views),
                    "warnings": near_limits(found.views, board.settings.limits),
                }
        return found.answer(body)

    def _discoveries(self, query: Query) -> Answer:
        _, limit = _page(query, _SHORT_PAGE)
        found = self._find()
        with self._turns.take():
            streams = streams_named(list(found.views.values()), query.get("q", ""))
            return found.answer({"discoveries": latest_discoveries(streams, limit)})

    def _stream(self, name: str, query: Query) -> Answer:
        offset, limit = _page(query, _SHORT_PAGE)
        found = self._find(name)
        view = next(iter(found.views.values()), HomeView())
        if (stream := view.streams.get(name)) is None:
            if found.fault:
                return found.answer({})
            return HTTPStatus.NOT_FOUND, {"error": "the group has no such stream"}
        discoveries = latest_discoveries([stream], MAX_PAGE)
        body = stream.as_dict() | {"recent": stream.recent_tests()}
        body["latest_discoveries"] = discoveries
        if takes_looks(stream):
            held = view.hypotheses.get(name, {})
            with self._turns.take() if len(held) > MAX_PAGE else nullcontext():
                text = query.get("q", "").lower()
                matching = [h for h in list(held.values()) if text in h.id.lower()]
                page = heapq.nsmallest(offset + limit, matching, key=_distance)[offset:]
            body |= {"matching": len(matching), "hypotheses": [h.as_dict() for h in page]}
            body["hypothesis"] = _chosen(query.get("id"), held, page, discoveries)
        return found.answer(body)


def _page(query: Query, usual: int) -> tuple[int, int]:
    offset, limit = query.get("offset", "0"), query.get("limit", str(usual))
    if not all(number.isdecimal() and len(number) < 10 for number in (offset, limit)):
        raise _BadQuery("offset and limit must be whole numbers")
    return int(offset), min(int(limit), MAX_PAGE)


def _distance(hypothesis: Hypothesis) -> float:
    """How many times its level the latest score is."""
    score, level = hypothesis.score, hypothesis.level
    return score / level if score is not None and level else inf


def _chosen(
    wanted: str | None,
    held: dict[str, Hypothesis],
    page: list[Hypothesis],
    discoveries: Iterable[dict[str, Any]],
) -> dict[str, Any] | None:
    """The hypothesis of that id with its trail, open or discovered; without an id, the first."""
    hypothesis = next(iter(page), None) if wanted is None else held.get(wanted)
    if hypothesis:
        return hypothesis.as_dict() | {"trail": hypothesis.trail()}
    return next((found for found in discoveries if wanted in (None, found["id"])), None)
