import socket
import threading
from contextlib import suppress

import pytest
import pyvisa

from synbench.core.clock import RealClock, VirtualClock
from synbench.core.wiring import Channel, InstrumentWiring, PinWiring, Wiring
from synbench.instruments.link import Link
from synbench.instruments.registry import DRIVERS
from synbench.sim_backends.backend import resource_manager
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack

IDENTITY = b"Maker,Model,1,1.0"


def units_of(message):
    is_one = "#" in message or message.strip().endswith(";*OPC")
    return [message] if is_one else message.strip().split(";")


def begins(unit, text):
    return unit.lstrip(":").startswith(text.lstrip(":"))


class Lab:
    """Drivers on a simulated rack, with a tap on the wire between them.

    `on_write(data)` gives the bytes that arrive, and `on_read(message, data)` those that return.
    `sent` has each message.
    """

    def __init__(self, instruments, pins=None, chip="stochastic-synapse", resource=None, **sim):
        self.clock, self.log, self.sent = VirtualClock(), [], []
        self.on_write = lambda data: data
        self.on_read = lambda command, data: data
        wirings = {
            name: InstrumentWiring(driver, resource or f"TCPIP::{name}::INSTR")
            for name, driver in instruments.items()
        }
        self.rack = Rack(Wiring(chip, "", wirings, pins or {}), self.clock, SimOptions(**sim))
        self.manager = resource_manager(self.rack)
        self._tap(self.manager.visalib)
        self.drivers = {
            name: DRIVERS[wiring.driver](
                Link(name, wiring, lambda: self.manager, self.clock, self._record)
            )
            for name, wiring in wirings.items()
        }
        self.driver = next(iter(self.drivers.values()))

    def connected(self):
        for driver in self.drivers.values():
            driver.connect()
        self.sent.clear()
        return self

    def meddle(self, *commands, name=None):
        """As another program or a hand on the panel would."""
        connection = self.rack.connect(name or self.driver.link.name)
        for command in commands:
            connection.write(command.encode() + b"\n")
        reply = connection.read().decode().strip()
        connection.close()
        return reply

    def lose(self, command, times=1):
        left = [times]

        def on_write(data):
            units = units_of(data.decode("latin-1"))
            kept = [unit for unit in units if not begins(unit, command)]
            if len(kept) == len(units) or not left[0]:
                return data
            left[0] -= 1
            return ";".join(kept).encode() + b"\n" if kept else b""

        self.on_write = on_write

    def answer(self, query, reply, times=1):
        left = [times]

        def on_read(message, data):
            queries = [unit for unit in units_of(message) if "?" in unit]
            at = next((n for n, unit in enumerate(queries) if begins(unit, query)), None)
            if at is None or not left[0]:
                return data
            left[0] -= 1
            if isinstance(reply, BaseException):
                raise reply
            if len(queries) == 1 or message.startswith(self.driver.error_query):
                return reply(data) if callable(reply) else reply
            answers = data.removesuffix(b"\n").split(b";")
            answers[at] = (reply(answers[at]) if callable(reply) else reply).removesuffix(b"\n")
            return b";".join(answers) + b"\n"

        self.on_read = on_read

    @property
    def commands(self):
        return [unit for message in self.sent for unit in units_of(message) if "?" not in unit]

    @property
    def faults(self):
        return [text for _, direction, text in self.log if direction == "!"]

    def _record(self, *entry):
        self.log.append(entry)

    def _tap(self, visa):
        write, read = visa.write, visa.read

        def tapped_write(session, data):
            self.sent.append(data[:2000].decode("latin-1").strip())
            return write(session, self.on_write(data))

        def tapped_read(session, count):
            data, status = read(session, count)
            return self.on_read(self.sent[-1] if self.sent else "", data), status

        visa.write, visa.read = tapped_write, tapped_read


@pytest.fixture
def lab():
    """`lab("keithley-2400")`, connected. A channel that serves no pin has nothing attached."""
    return lambda driver, **options: Lab({"it": driver}, **options).connected()


@pytest.fixture
def unconnected_lab():
    return lambda driver, **options: Lab({"it": driver}, **options)


@pytest.fixture
def loop():
    """A generator's first channel on a scope's first."""

    def make(generator="keysight-33500b", scope="keysight-dsox3000", faults=(), **options):
        wire = PinWiring("V", "V", Channel("gen", 1), sense=Channel("scope", 1), **options)
        return Lab({"gen": generator, "scope": scope}, {"pre": wire}, faults=faults).connected()

    return make


class Peer:
    """A scripted instrument on a loopback socket. A reply is bytes, or a function of the socket."""

    def __init__(self, replies, timeout):
        self.replies = {b"*IDN?": IDENTITY + b"\n", b":SYST:ERR?": b'0,"No error"\n', **replies}
        self.heard, self.connections, self.log = [], [], []
        self.listener = socket.create_server(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{self.listener.getsockname()[1]}::SOCKET"
        self.link = Link(
            "peer",
            InstrumentWiring("", resource, timeout),
            lambda: pyvisa.ResourceManager("@py"),
            RealClock(),
            lambda *entry: self.log.append(entry),
        )
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.link.close()
        with suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self.listener.accept()
                self.connections.append(connection)
                threading.Thread(target=self._serve, args=(connection,), daemon=True).start()

    def _serve(self, connection):
        with suppress(OSError), connection, connection.makefile("rb") as lines:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            for line in lines:
                self.heard.append(line.strip())
                reply = self.replies.get(line.strip(), b"")
                reply(connection) if callable(reply) else connection.sendall(reply)


@pytest.fixture
def peer():
    peers = []

    def make(replies, timeout=2.0):
        peers.append(Peer(replies, timeout))
        return peers[-1]

    yield make
    for each in peers:
        each.close()
