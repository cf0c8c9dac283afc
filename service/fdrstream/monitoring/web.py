"""The read-only HTTP routes. Waitress buffers slow clients, so none can hold a worker."""

import logging
import threading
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
from fdrstream.monitoring.api import Api
from fdrstream.monitoring.board import Board
from fdrstream.monitoring.health import Health
from fdrstream.monitoring.mirror import MOST_WAITING

_FILES = {
    "/": ("index.html", "text/html"),
    "/status.css": ("status.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("status", "dom", "plots")},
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


class Routes:
    def __init__(self, board: Board, health: Health) -> None:
        self._board, self._health = board, health
        self._api = Api(board, health)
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
        if answer := self._api.get(path, query):
            status, value = answer
            body = msgspec.json.encode(value)
            return Response(f"{status.value} {status.phrase}", "application/json", body)
        return _text("404 Not Found", "no such page")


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
            threads=4 + MOST_WAITING,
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
