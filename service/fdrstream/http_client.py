"""One HTTP request, bounded in time and size. No error quotes a header or a body."""

import http.client
import json
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from base64 import b64encode
from collections.abc import Mapping
from typing import Any, NamedTuple

_MAX_BYTES = 8 << 20
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class NoAnswer(Exception):
    """The text says why."""


class Answer(NamedTuple):
    status: int
    body: bytes

    def json(self) -> Any:
        """None if the body is something else."""
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            return None

    def field(self, name: str) -> Any:
        found = self.json()
        return found.get(name) if isinstance(found, dict) else None


class _EveryStatusIsAnAnswer(urllib.request.HTTPErrorProcessor):
    """So no redirect is followed, which would take the login to another host."""

    def http_response(self, request: Any, response: Any) -> Any:
        return response

    https_response = http_response


def basic_login(user: str, password: str) -> str:
    return "Basic " + b64encode(f"{user}:{password}".encode()).decode()


def request(
    url: str,
    headers: Mapping[str, str],
    tls: ssl.SSLContext | None,
    seconds: float,
    form: Mapping[str, str] | None = None,
) -> Answer:
    """A GET, or a POST of `form`, through the environment's proxy unless to loopback."""
    is_local = urllib.parse.urlsplit(url).hostname in _LOOPBACK
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({} if is_local else None),
        urllib.request.HTTPSHandler(context=tls),
        _EveryStatusIsAnAnswer,
    )
    data = urllib.parse.urlencode(form).encode() if form else None
    deadline, body = time.monotonic() + seconds, bytearray()
    try:
        with opener.open(urllib.request.Request(url, data, dict(headers)), None, seconds) as reply:
            while chunk := reply.read1(1 << 16):
                body += chunk
                if len(body) > _MAX_BYTES:
                    raise NoAnswer(f"the answer has over {_MAX_BYTES} bytes")
                if time.monotonic() > deadline:
                    raise TimeoutError
            if reply.length:
                raise NoAnswer("the answer was cut short")
            return Answer(reply.status, bytes(body))
    except OSError as error:
        cause = error.reason if isinstance(error, urllib.error.URLError) else error
        slow = isinstance(cause, TimeoutError)
        raise NoAnswer(f"no answer within {seconds:g} s" if slow else str(cause)) from None
    except http.client.HTTPException:
        raise NoAnswer("the answer is not HTTP") from None
    except ValueError:  # its text would quote the header
        raise NoAnswer("the address or the login has characters that HTTP forbids") from None
