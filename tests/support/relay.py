"""A loopback TCP relay in front of a broker, which loses, delays and repeats requests.

    relay = Relay()
    broker = start_broker(relay.stand_before)   # with several brokers, one relay for each
    world.serve(bootstrap_servers=relay.address)
    late = relay.hold(Api.END_TXN)
    late.wait()
    late.deliver()

Clients that connect to the broker's own address are not relayed. Plain text only, and no acks=0.
"""

import socket
import threading
import time
from contextlib import suppress
from enum import IntEnum

from fdrstream.demo.broker import free_port

_PIECE_BYTES = 8192


class Api(IntEnum):
    PRODUCE = 0
    FETCH = 1
    INIT_PRODUCER_ID = 22
    ADD_PARTITIONS_TO_TXN = 24
    ADD_OFFSETS_TO_TXN = 25
    END_TXN = 26
    TXN_OFFSET_COMMIT = 28


def _read_frame(connection):
    size = connection.recv(4, socket.MSG_WAITALL)
    wanted = int.from_bytes(size)
    frame = bytearray(size)
    while len(frame) < 4 + wanted:
        if not (piece := connection.recv(4 + wanted - len(frame))):
            raise ConnectionResetError
        frame += piece
    return bytes(frame)


def _hang_up(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


class Catch:
    """Waits for one request, and keeps a copy of it."""

    def __init__(self, target, api, containing, *, passed_on, answered, then=None):
        self.passed_on, self.answered, self.then = passed_on, answered, then
        self.request = None
        self.done = threading.Event()
        self._target, self._api, self._containing = target, api, containing

    def wants(self, request):
        return int.from_bytes(request[4:6]) == self._api and self._containing in request

    def wait(self, seconds=60):
        assert self.done.wait(seconds), f"no {self._api.name} request within {seconds} s"
        return self

    def deliver(self, times=1):
        """Hands the copy to the broker, and returns its last answer."""
        with socket.create_connection(self._target, timeout=60) as broker:
            for _ in range(times):
                broker.sendall(self.request)
                answer = _read_frame(broker)
        return answer


class _Link:
    """One direction, which all connections share."""

    def __init__(self):
        self.bytes_per_second = None
        self._free_at, self._lock = 0.0, threading.Lock()

    def carry(self, frame, sender):
        """Returns False if `sender` hangs up before the frame is through."""
        for start in range(0, len(frame), _PIECE_BYTES):
            if not (rate := self.bytes_per_second):
                break
            with self._lock:
                seconds = min(_PIECE_BYTES, len(frame) - start) / rate
                until = self._free_at = max(self._free_at, time.monotonic()) + seconds
            time.sleep(max(0, until - time.monotonic()))
            with suppress(BlockingIOError):
                if not sender.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT):
                    return False
        return True


class Relay:
    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._target = ("127.0.0.1", free_port())
        self._up, self._down, self._latency = _Link(), _Link(), 0
        self._catches, self._clients, self._lock = [], set(), threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def stand_before(self, broker):
        """Gives a broker that has not started yet a listener, advertised as this relay."""
        properties = broker.properties
        advertised = properties.get("advertised.listeners", f"PLAINTEXT://{broker.address}")
        protocols = "listener.security.protocol.map"
        known = properties.get(protocols, "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT")
        properties["listeners"] += ",RELAYED://{}:{}".format(*self._target)
        properties["advertised.listeners"] = f"{advertised},RELAYED://{self.address}"
        properties[protocols] = f"{known},RELAYED:PLAINTEXT"

    def hold(self, api, containing=b""):
        """The next such request does not reach the broker, and its connection is cut."""
        return self._catch(api, containing, passed_on=False, answered=False)

    def lose_answer(self, api, containing=b""):
        """The next such request reaches the broker, and then its connection is cut."""
        return self._catch(api, containing, passed_on=True, answered=False)

    def copy(self, api, containing=b""):
        """The next such request goes through, and its client notices nothing."""
        return self._catch(api, containing, passed_on=True, answered=True)

    def after(self, api, then, containing=b""):
        """Calls `then` when the broker has answered the next such request, and holds the answer."""
        return self._catch(api, containing, passed_on=True, answered=True, then=then)

    def slow(self, bytes_per_second=None, latency=0):
        """Limits each direction, and delays each request by `latency` seconds."""
        self._up.bytes_per_second = self._down.bytes_per_second = bytes_per_second
        self._latency = latency

    def cut(self):
        """Every connection that is open now."""
        for client in self._clients.copy():
            _hang_up(client)

    def heal(self):
        """Full speed again, and no more requests are caught."""
        self.slow()
        with self._lock:
            self._catches.clear()

    def close(self):
        _hang_up(self._listener)
        self._listener.close()
        self.cut()

    def _catch(self, api, containing, **how):
        with self._lock:
            self._catches.append(catch := Catch(self._target, api, containing, **how))
        return catch

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        self._clients.add(client)
        with client, suppress(OSError), socket.create_connection(self._target) as broker:
            for end in client, broker:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A broker, too, handles a connection's requests one at a time.
            while self._exchange(client, broker):
                pass
        self._clients.discard(client)

    def _exchange(self, client, broker):
        request = _read_frame(client)
        time.sleep(self._latency)
        if not self._up.carry(request, client):
            return False
        with self._lock:
            if catch := next((one for one in self._catches if one.wants(request)), None):
                self._catches.remove(catch)
                catch.request = request
        try:
            if catch and not catch.passed_on:
                return False
            broker.sendall(request)
            answer = _read_frame(broker)
            if catch and catch.then:
                catch.then()
        finally:
            if catch:
                catch.done.set()
        if (catch and not catch.answered) or not self._down.carry(answer, client):
            return False
        client.sendall(answer)
        return True
