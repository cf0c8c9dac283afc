"""The read-only HTTP routes. Waitress buffers slow clients, so none can hold a worker."""

import logging
import threading
import time
from collections.abc import Iterable
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

import msgspec
import prometheus_client
from waitress.server import create_server

from fdrstream.config.settings import HttpSettings
from fdrstream.errors import Failure
from fdrstream.monitoring.board import Board
from fdrstream.monitoring.health import Health

MAX_PAGE = 1000
_FILES = {
    "/": ("index.html", "text/html"),
    "/status.js": ("status.js", "text/javascript"),
    "/status.css": ("status.css", "text/css"),
}
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:"),
]


class Response(NamedTuple):
    status: str
    kind: str
    body: bytes


def _text(status: str, text: str) -> Response:
    return Response(status, "text/plain; charset=utf-8", f"{text}\n".encode())


def _json(value: Any, status: str = "200 OK") -> Response:
    return Response(status, "application/json", msgspec.json.encode(value))


class Routes:
    def __init__(self, board: Board, health: Health) -> None:
        self._board, self._health = board, health
        self._search_turn = threading.Lock()
        board.metrics.ready.set_function(lambda: health.why_not_ready() is None)

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        method, headers = environ["REQUEST_METHOD"], _HEADERS.copy()
        if method in ("GET", "HEAD"):
            path = environ["PATH_INFO"].encode("latin-1").decode(errors="replace")
            query = {key: values[0] for key, values in parse_qs(environ["QUERY_STRING"]).items()}
            response = self._get(path, query)
        else:
            response = _text("405 Method Not Allowed", "read-only")
            headers.append(("Allow", "GET, HEAD"))
        headers += [("Content-Type", response.kind), ("Content-Length", str(len(response.body)))]
        start(response.status, headers)
        return [] if method == "HEAD" else [response.body]

    def _get(self, path: str, query: dict[str, str]) -> Response:
        health = self._health
        if path in _FILES:
            name, kind = _FILES[path]
            body = (files(__package__) / "static" / name).read_bytes()
            return Response("200 OK", f"{kind}; charset=utf-8", body)
        if path == "/metrics":
            body = prometheus_client.generate_latest(self._board.metrics.registry)
            return Response("200 OK", "text/plain; version=0.0.4; charset=utf-8", body)
        if path in ("/healthz", "/readyz"):
            fault = health.why_not_alive() if path == "/healthz" else health.why_not_ready()
            return _text("503 Service Unavailable", fault) if fault else _text("200 OK", "ok")
        if path == "/streams":
            return self._streams(query)
        if path.startswith("/streams/"):
            # The query form is for names such as "..", which clients rewrite in a path.
            stream = self._board.stream(path.removeprefix("/streams/") or query.get("name", ""))
            if stream is None:
                return _json({"error": "this instance owns no such stream"}, "404 Not Found")
            return _json(stream.as_dict() | {"recent": stream.recent_tests()})
        return _text("404 Not Found", "no such page")

    def _streams(self, query: dict[str, str]) -> Response:
        numbers = query.get("offset", "0"), query.get("limit", str(MAX_PAGE))
        if not all(number.isdecimal() and len(number) < 10 for number in numbers):
            return _json({"error": "offset and limit must be whole numbers"}, "400 Bad Request")
        board = self._board
        # Searches share the interpreter with the consumer: one at a time, and a rest after each.
        if not self._search_turn.acquire(timeout=0.5):
            return _json({"error": "busy with other searches"}, "429 Too Many Requests")
        started = time.thread_time()
        try:
            limit = min(int(numbers[1]), MAX_PAGE)
            matching, page = board.search(query.get("q", ""), int(numbers[0]), limit)
            instance = {
                "group": board.group,
                "not_ready": self._health.why_not_ready(),
                "partitions": board.homes(),
                "streams": board.stream_count(),
                "lag": sum(board.lag().values()),
            }
            streams = [stream.as_dict() for stream in page]
            return _json({"instance": instance, "total": matching, "streams": streams})
        finally:
            rest = threading.Timer(4 * (time.thread_time() - started), self._search_turn.release)
            rest.daemon = True
            rest.start()


def serve_http(settings: HttpSettings, board: Board, health: Health) -> str:
    """Start serving in the background. Returns the address."""
    prometheus_client.disable_created_metrics()  # type: ignore[no-untyped-call]
    logging.getLogger("waitress").setLevel(logging.ERROR)
    try:
        server: Any = create_server(
            Routes(board, health),
            host=settings.host,
            port=settings.port,
            ident="fdrstream",
            threads=4,
            connection_limit=500,
            channel_timeout=10,
            cleanup_interval=2,
            max_request_header_size=32 << 10,
            max_request_body_size=1 << 10,
            asyncore_use_poll=True,
        )
    except (OSError, ValueError) as error:
        where = f"{settings.host}:{settings.port}"
        raise Failure(f"cannot listen on {where}: {error}; see http.host and --http-port") from None
    threading.Thread(target=server.run, name="http", daemon=True).start()
    return f"http://{settings.host}:{getattr(server, 'effective_port', settings.port)}/"
