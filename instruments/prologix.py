"""GPIB through a Prologix adapter, whose one connection all the instruments on its bus share.

The adapter is opened as a plain socket or serial port. pyvisa-py's own Prologix sessions give an
instrument 50 ms to answer, and ask for its reply only once.
"""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from synbench.instruments.port import LONGEST_BLOCK, QUIET, Port, is_timeout

BAUD = 115_200

_TURN = 0.5
"""Seconds for which one instrument may keep the bus waiting, before the others get a turn."""
_SETUP = (
    "savecfg 0",  # Or else each change of address wears its EEPROM.
    "mode 1",
    "auto 0",
    f"read_tmo_ms {round(_TURN * 1e3)}",
    "eos 3",
    "eoi 1",
    "eot_enable 0",
)
_SPECIAL = re.compile(rb"[\x1b\r\n+]")
_VERSION = re.compile(rb"(?:Prologix|AR488) GPIB[ -~]*\s*\Z")
_MOST_LATE_LINES = 100_000

_buses: dict[str, "_Bus"] = {}
_opening = threading.RLock()


class _Bus:
    """Once its connection has failed it stays failed, and each link opens the next one."""

    def __init__(self, port: Port) -> None:
        self.port, self.users = port, 0
        self.failure: Exception | None = None
        self._queue, self._lock = threading.Lock(), threading.Lock()
        self._address: int | None = None
        self._talker: int | None = None
        """The only instrument from which bytes may still be on their way."""
        self._versions_due = 0

    def set_up(self, timeout: float) -> None:
        with self._turn():
            self.port.send("".join(f"\n++{each}" for each in _SETUP).encode() + b"\n", timeout)
            self._catch_up(timeout)

    def write(self, address: int, data: bytes, timeout: float) -> None:
        with self._turn():
            self._send(address, _SPECIAL.sub(b"\x1b\\g<0>", data), timeout)

    def clear(self, address: int, timeout: float) -> None:
        with self._turn():
            self._send(address, b"++clr", timeout)
            self._catch_up(timeout)

    def read(self, address: int, timeout: float) -> bytes:
        """A whole reply, or nothing if none begins within one turn."""
        with self._turn():
            if self._talker != address or self._versions_due:
                self._catch_up(timeout)
            self._talker = None
            self._send(address, b"++read eoi", timeout)
            try:
                reply = self._reply(timeout)
            except Exception as error:
                if not is_timeout(error):
                    raise
                return self._catch_up(timeout)
            self._talker = address
            return reply

    def close(self) -> None:
        self.failure = self.failure or ConnectionError("the adapter has been closed")
        with suppress(Exception):  # What cannot be closed is already gone.
            self.port.close()

    @contextmanager
    def _turn(self) -> Iterator[None]:
        with ExitStack() as held:
            with self._queue:  # Or else a thread that asks again and again would keep the bus.
                held.enter_context(self._lock)
            if self.failure:
                raise self.failure
            try:
                yield
            except Exception as error:
                self.failure = error
                with suppress(OSError):
                    self.port.drop_unsent()
                self.close()
                raise

    def _send(self, address: int, line: bytes, timeout: float) -> None:
        select = b"" if address == self._address else b"++addr %d\n" % address
        self._address = None  # In case the sending is interrupted.
        self.port.send(select + line + b"\n", timeout)
        self._address = address

    def _reply(self, timeout: float) -> bytes:
        """It is read to its end in one turn, since the adapter does not say whose bytes come."""
        port, reply = self.port, bytearray(self.port.exactly(1, _TURN + QUIET))
        try:
            if reply == b"#":
                reply += port.exactly(1, timeout)
            if re.fullmatch(rb"#[1-9]", reply):
                reply += (size := port.exactly(int(reply[1:]), timeout))
                if size.isdigit() and int(size) <= LONGEST_BLOCK:
                    reply += port.exactly(int(size), timeout)
                    return bytes(reply + self._catch_up(timeout))
            return bytes(reply if reply.endswith(b"\n") else reply + port.line(timeout))
        except Exception as error:
            if not is_timeout(error):
                raise
            raise OSError("the reply broke off") from error

    def _catch_up(self, timeout: float) -> bytes:
        """What comes ahead of the adapter's version. All that was sent has then been passed on."""
        self._versions_due += 1
        self.port.send(b"++ver\n", timeout)
        late = bytearray()
        for _ in range(_MOST_LATE_LINES):
            line, versions = _VERSION.subn(b"", self.port.line(timeout + _TURN))
            late += line
            self._versions_due -= versions
            if not self._versions_due:
                return bytes(late)
        raise OSError("the adapter does not stop sending")


class PrologixPort(Port):
    """One instrument on the bus. `adapter` is the same for every spelling of the adapter's name."""

    is_serial = is_socket = False
    command_ending = b"\n"

    def __init__(
        self, adapter: str, address: int, timeout: float, open_adapter: Callable[[], Port]
    ) -> None:
        with _opening:
            bus = _buses.get(adapter)
            if bus is None or bus.failure:
                bus = _Bus(open_adapter())
                bus.set_up(timeout)
                _buses[adapter] = bus
            bus.users += 1
        self.is_networked = bus.port.is_networked
        self._bus, self._address, self._timeout = bus, address, timeout
        self._pending = bytearray()

    def close(self) -> None:
        with _opening:
            self._bus.users -= 1
            if not self._bus.users:
                self._bus.close()

    def send(self, data: bytes, timeout: float) -> None:
        self._pending.clear()
        self._bus.write(self._address, data, timeout)

    def line(self, timeout: float) -> bytes:
        self._fill(timeout)
        return self._take(self._pending.find(b"\n") + 1 or len(self._pending))

    def exactly(self, count: int, timeout: float, spare: int = 0) -> bytes:
        if count:
            self._fill(timeout)
        if len(self._pending) < count:
            raise OSError(f"the reply ended after {len(self._pending)} of {count} bytes")
        return self._take(count + spare)

    def clear(self) -> bool:
        self._pending.clear()
        self._bus.clear(self._address, self._timeout)
        return True

    def _fill(self, timeout: float) -> None:
        while not self._pending:
            if timeout <= 0:
                raise TimeoutError
            self._pending += self._bus.read(self._address, self._timeout)
            timeout -= _TURN + QUIET

    def _take(self, count: int) -> bytes:
        data = bytes(self._pending[:count])
        del self._pending[:count]
        return data
