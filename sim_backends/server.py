"""A rack's instruments on loopback sockets, in real time, for any program to use."""

import selectors
import socket
import threading
from dataclasses import dataclass, field
from typing import Self

from synbench.sim_backends.instruments.connection import ClientLink
from synbench.sim_backends.rack import Rack

_HOST = "127.0.0.1"
_LONGEST_NAP = 0.05
_CHUNK = 1 << 16
_MOST_UNSENT = 1 << 20
_PATIENCE_AFTER_GOODBYE = 5.0


@dataclass(eq=False)
class _Client:
    link: socket.socket
    connection: ClientLink
    unsent: bytearray = field(default_factory=bytearray)
    events: int = 0
    is_deaf: bool = False
    finished_at: float | None = None
    """When it stopped sending. It may be dead, or still wait for replies, as `nc` does."""


class Server:
    """Listens from the start. The rack's clock has to be a real one."""

    def __init__(self, rack: Rack) -> None:
        self.resources: dict[str, str] = {}
        self._rack = rack
        self._selector = selectors.DefaultSelector()
        self._listeners: dict[str, socket.socket] = {}
        self._clients: list[_Client] = []
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        for name in rack.instruments:
            listener = self._listeners[name] = socket.create_server((_HOST, 0))
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ, name)
            self.resources[name] = f"TCPIP::{_HOST}::{listener.getsockname()[1]}::SOCKET"

    def serve(self, stop: threading.Event) -> None:
        """Until `stop` is set. What has arrived by then still runs."""
        board = self._rack.board
        while not stop.is_set():
            self._turn(min(board.next_event() - self._rack.clock.now(), _LONGEST_NAP))
        for _ in range(2):  # A client that has just come is accepted first, and heard next.
            self._turn(0.0)

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        for listener in self._listeners.values():
            listener.close()
        self._selector.close()

    def __enter__(self) -> Self:
        """Serve in a thread. The rack is that thread's until the block ends."""
        self._thread = threading.Thread(target=self.serve, args=(self._stop,), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        if self._thread:
            self._thread.join()
        self.close()

    def _turn(self, timeout: float) -> None:
        ready = self._selector.select(max(timeout, 0.0))
        self._rack.board.sync()
        for key, events in ready:
            if isinstance(key.data, str):
                self._accept(key.data)
            elif events & selectors.EVENT_READ:
                self._receive(key.data)
        for client in list(self._clients):
            self._send(client)
            if self._is_over(client):
                self._drop(client)
            else:
                self._watch(client)

    def _accept(self, name: str) -> None:
        try:
            link, _ = self._listeners[name].accept()
        except OSError:
            return
        client = _Client(link, self._rack.connect(name))
        self._clients.append(client)
        link.setblocking(False)
        try:
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:  # Some systems refuse it on a link that is already reset.
            client.is_deaf = True

    def _receive(self, client: _Client) -> None:
        try:
            data = client.link.recv(_CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data, client.is_deaf = b"", True
        if data:
            self._rack.board.sync()
            client.connection.write(data)
        else:
            client.finished_at = self._rack.board.now

    def _send(self, client: _Client) -> None:
        client.unsent += client.connection.read()
        if client.unsent and not client.is_deaf:
            try:
                del client.unsent[: client.link.send(client.unsent)]
            except BlockingIOError:
                pass
            except OSError:
                client.is_deaf = True  # Its last commands may still be on their way in.
        if client.is_deaf:
            client.unsent.clear()

    def _is_over(self, client: _Client) -> bool:
        if client.finished_at is None:
            return client.connection.dropped
        return not (client.unsent or client.connection.has_work) or (
            self._rack.board.now > client.finished_at + _PATIENCE_AFTER_GOODBYE
        )

    def _watch(self, client: _Client) -> None:
        """A client that reads no replies is not listened to either, so it fills no memory."""
        listen = client.finished_at is None and len(client.unsent) < _MOST_UNSENT
        events = selectors.EVENT_READ * listen | selectors.EVENT_WRITE * bool(client.unsent)
        if events != client.events:
            if client.events:
                self._selector.unregister(client.link)
            if events:
                self._selector.register(client.link, events, client)
            client.events = events

    def _drop(self, client: _Client) -> None:
        if client.events:
            self._selector.unregister(client.link)
        self._clients.remove(client)
        client.link.close()
        self._rack.board.sync()
        client.connection.close()
