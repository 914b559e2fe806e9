"""A network that misbehaves on demand, on loopback, between a run and a served rack."""

import re
import socket
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self


@dataclass
class Trap:
    """Acts on the first message to an instrument that matches, after `skip` that did."""

    pattern: bytes
    action: Callable[[str], object]
    """Gets the instrument's name. The message, and all behind it, wait for its end."""
    skip: int = 0
    sprung: threading.Event = field(default_factory=threading.Event)
    passed: threading.Event = field(default_factory=threading.Event)


class Network:
    """Like a gateway, it delivers what it has taken even after the sender has hung up."""

    def __init__(self, resources: Mapping[str, str]) -> None:
        self.resources: dict[str, str] = {}
        self.down: set[str] = set()
        """The instruments whose traffic is lost. A connection that has lost any stays mute."""
        self.traps: list[Trap] = []
        self.messages = 0
        self._sockets: list[tuple[str, socket.socket]] = []
        self._listeners: list[socket.socket] = []
        for name, resource in resources.items():
            self._listeners.append(listener := socket.create_server(("127.0.0.1", 0)))
            self.resources[name] = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
            _in_thread(self._accept, name, listener, int(resource.split("::")[2]))

    def trap(self, pattern: bytes, action: Callable[[str], object], skip: int = 0) -> Trap:
        self.traps.append(trap := Trap(pattern, action, skip))
        return trap

    def delay(self, pattern: bytes, seconds: float, skip: int = 0) -> Trap:
        return self.trap(pattern, lambda name: time.sleep(seconds), skip)

    def reset_connections(self, instrument: str) -> None:
        for name, each in list(self._sockets):
            if name == instrument:
                _hang_up(each)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for each in (*self._listeners, *(each for _, each in self._sockets)):
            _hang_up(each)
            each.close()

    def _accept(self, name: str, listener: socket.socket, port: int) -> None:
        with suppress(OSError):
            while True:
                near, far = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                lost = threading.Event()
                for each in (near, far):
                    each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._sockets.append((name, each))
                _in_thread(self._carry, name, near, far, lost, True)
                _in_thread(self._carry, name, far, near, lost, False)

    def _carry(
        self,
        name: str,
        source: socket.socket,
        sink: socket.socket,
        lost: threading.Event,
        to_rack: bool,
    ) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sprung = self._spring(name, data) if to_rack else []
                if name in self.down:
                    lost.set()
                if not lost.is_set():
                    with suppress(OSError):
                        sink.sendall(data)
                for trap in sprung:
                    trap.passed.set()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

    def _spring(self, name: str, data: bytes) -> list[Trap]:
        self.messages += 1
        sprung = []
        for trap in self.traps:
            if not trap.sprung.is_set() and re.search(trap.pattern, data):
                trap.skip -= 1
                if trap.skip < 0:
                    trap.sprung.set()
                    trap.action(name)
                    sprung.append(trap)
        return sprung


def _hang_up(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def _in_thread(function: Callable[..., None], *arguments: object) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()
