"""The conversation with one instrument: framed, logged, locked, and put back in step."""

import re
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, LinkError, Refused
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.opening import advice, open_port
from synbench.instruments.port import LONGEST_BLOCK, QUIET, Port, is_timeout
from synbench.instruments.scpi import ERROR_QUERY, ERROR_REPLY, error_entry, shown

if TYPE_CHECKING:
    import pyvisa

_IDENTITY = re.compile(r"[A-Za-z][ -+\--~]*(,[ -+\--~]*){2},[ -~]*")
_PADDING = b" \t\r\n\0"
_MOST_STALE_REPLIES = 100
_MOST_QUEUED_ERRORS = 64
_PAUSE_BEFORE_REOPENING = 0.5
_LONGEST_DRAIN = 3.0
"""Seconds. The shutdown waits for it, and a dose may be running."""
_GAP_AFTER_A_RESET = 0.005
_GAPS_AFTER_A_TIMEOUT = (0.4, 1.6)
_CHECK_THE_CABLE = "Check its power, its cable and its resource in the bench file."
_LEAVE_THE_SOCKET = (
    "If it is on and connected, its raw socket has dropped a command. Reach it by VXI-11, as "
    '"TCPIP::HOST::INSTR", or raise its gap in the bench file.'
)


class LinkDown(LinkError):
    """The link could not be opened or put back in step, so asking again is of no use."""


class Link:
    """No method repeats a command: only a driver knows which ones are safe to repeat.

    After a failed or interrupted exchange the link is out of step. The next `write` clears it
    first, and the next query also waits for the instrument's identity, behind which no late
    reply can be left. A `write` does not wait for that, so even a mute source gets its "off".

    On a network, a setting may still be on its way when its connection fails. Unless that
    connection then drains, the setting is a `stray`, and the link only switches off from then on.
    """

    def __init__(
        self,
        name: str,
        wiring: InstrumentWiring,
        manager: Callable[[], "pyvisa.ResourceManager"],
        clock: Clock,
        log: Callable[[str, str, str], None],
    ) -> None:
        self.name, self.wiring, self.clock = name, wiring, clock
        self.lock = threading.RLock()
        """Held round each exchange. Hold it to keep several together."""
        self.gap = 0.0
        """Seconds to leave after a command, for firmware that cannot take two at once."""
        self.drops_commands = False
        """Whether a timeout may mean that the gap is too short."""
        self.after_clear: tuple[str, ...] = ()
        """Commands that must follow a clear at once."""
        self.error_query = ERROR_QUERY
        self.clears = 0
        """How often the link was cleared or reopened after a fault."""
        self.messages = 0
        """How many have been sent."""
        self.stray = ""
        """A setting that may yet arrive, over a connection that had to be given up."""
        self.gate: Callable[[], None] = lambda: None
        """Called just before each message. It raises if the run may send no more."""
        self.is_switching_off = False
        """Lets commands past the gate and a stray. Set it only while you hold the lock."""
        self.may_switch_on = False
        """Whether the stray is anything but a shutdown's."""
        self._unheard, self._is_off_only = "", False
        self._manager, self._log = manager, log
        self._port: Port | None = None
        self._identity = ""
        self._cut = self._retired = False
        self._in_step = True
        self._trailer_due = False

    def __str__(self) -> str:
        return f"{self.name} ({self.wiring.resource})"

    @property
    def identity(self) -> str:
        """What it last answered to `*IDN?`."""
        return self._identity

    def open(self) -> None:
        """Sends nothing. Using a closed link opens it too."""
        with self.lock:
            self._opened()

    def close(self) -> None:
        with self.lock:
            port, self._port = self._port, None
            if port and self._cut:
                self._give_up(port)
            self._unheard = ""
            if port:
                with suppress(Exception):  # What cannot be closed is already gone.
                    port.close()

    def distrust(self) -> None:
        """Give up a network's connection. One from an outage may stay mute for long."""
        with self.lock:
            if self._port and self._port.is_networked:
                self._cut = True
                self.close()

    def retire(self) -> None:
        """Close until `identify`, so that a thread which wakes up later switches nothing on."""
        with self.lock:
            self._retired = True
            self.close()

    def write(self, text: str, gap: float | None = None) -> None:
        """`gap` takes the place of the link's own, for a command that needs another."""
        self._write(text, _encoded(text), gap)

    def write_block(self, text: str, payload: bytes) -> None:
        """`text`, with `payload` after it as a definite-length block."""
        size = str(len(payload))
        header = _encoded(f"{text}#{len(size)}{size}")
        self._write(text + _summary(payload), header + payload)

    def query(self, text: str, wait: float = 0.0, sets: bool = False) -> str:
        """`wait` is how many seconds the answer takes to make, on top of the timeout.

        `sets` says that the message holds a setting as well.
        """
        with self.lock:
            self.resync()
            port = self._send(text, _encoded(text), sets)
            reply = self._receive(port, text, wait)
            if not reply:
                raise self.garbled(text, "an empty reply")
            self._cut, self._unheard = False, ""
            return reply

    def query_block(self, text: str) -> bytes | bytearray:
        """The payload of the one definite-length block that answers `text`."""
        with self.lock:
            self.resync()
            port = self._send(text, _encoded(text))
            try:
                payload = self._receive_block(port, text)
            except LinkError:
                raise
            except Exception as error:
                raise self._failed(text, error) from error
            self._log(self.name, "<", _summary(payload))
            self._cut, self._unheard = False, ""
            return payload

    def identify(self) -> str:
        """Open, skip whatever was left unread, empty the error queue, and give `*IDN?`."""
        with self.lock:
            self._identity, self._in_step, self._retired = "", False, False
            self.resync()
            return self._identity

    def recover(self) -> None:
        """Clear the link, reopen it if need be, and check who answers.

        A clear in the middle of a 2400's pulse leaves its output on. Its driver sees to that with
        `after_clear`; on a link without a driver, switch the output off next.
        """
        with self.lock:
            self._cut = True
            self.resync()

    def resync(self) -> None:
        """Recover, if anything has gone wrong since the last time."""
        with self.lock:
            if self._in_step and not self._cut:
                return
            try:
                self._handshake()
            except LinkError:
                self._refuse_after_stray()
                if self._identity:
                    self.clock.sleep(_PAUSE_BEFORE_REOPENING)
                self.close()
                self._cut = True
                try:
                    self._handshake()
                except LinkError as error:
                    raise LinkDown(str(error)) from error

    def note(self, text: str) -> None:
        """Record a fault that was met."""
        self._log(self.name, "!", text)

    def garbled(self, command: str, what: str) -> LinkError:
        """The error for a reply that makes no sense. It may be another query's, so resync."""
        return self._fault(
            f"{command!r} got {what}. Check the cable, and that no other program is using it."
        )

    def _fault(self, message: str) -> LinkError:
        self._cut = True
        self.note(message)
        return LinkError(f"{self}: {message}")

    def _failed(self, command: str, error: Exception) -> BenchFault:
        if type(error) is BenchFault:  # From behind a simulated instrument, and no link's fault.
            return error
        if is_timeout(error):
            fix = _CHECK_THE_CABLE
            if self._port and self._port.is_serial:
                fix = "Check its power and cable, and that baud and termination match its panel."
            elif self.drops_commands:
                fix, (least, most) = _LEAVE_THE_SOCKET, _GAPS_AFTER_A_TIMEOUT
                self.gap = max(self.gap, least, min(2 * self.gap, most))
            return self._fault(f"no answer to {command!r} in {self.wiring.timeout:g} s. {fix}")
        if isinstance(error, ConnectionError):
            self.gap = max(self.gap, _GAP_AFTER_A_RESET)  # Merged commands may have caused it.
        return self._fault(f"lost at {command!r}: {_reason(error)}. {_CHECK_THE_CABLE}")

    def _give_up(self, port: Port) -> None:
        if self._unheard and port.is_networked and not self.stray and not self._drains(port):
            self.stray, self.may_switch_on = self._unheard, not self._is_off_only
            self.note(f"{shown(self.stray)} was not confirmed, and may still arrive")
        with suppress(OSError):
            port.drop_unsent()

    def _drains(self, port: Port) -> bool:
        """Messages keep their order, so none is left behind an answer or the instrument's close."""
        patience = min(self.wiring.timeout, _LONGEST_DRAIN)
        try:
            self._log(self.name, ">", "*IDN?")
            port.send(b"*IDN?" + port.command_ending, patience)
            for _ in range(_MOST_STALE_REPLIES):
                reply = port.line(patience).strip(_PADDING).decode("latin-1")
                self._log(self.name, "<", _as_logged(reply))
                if _IDENTITY.fullmatch(reply):
                    return True
        except Exception as error:
            return not is_timeout(error)
        return False

    def _refuse_after_stray(self) -> None:
        if self.stray and not self.is_switching_off:
            raise LinkDown(
                f"{self}: {shown(self.stray)} was not confirmed and may still arrive, so the run "
                f"cannot go on. {_CHECK_THE_CABLE}"
            )

    def _opened(self) -> Port:
        if self._retired:
            raise LinkDown(f"{self}: the bench has been closed. Open it again.")
        self._refuse_after_stray()
        if self._port is None:
            try:
                self._port = open_port(self._manager(), self.wiring)
            except Exception as error:  # pyvisa-py raises bare Exceptions.
                why = advice(self.wiring, error) or f"{_reason(error)}. {_CHECK_THE_CABLE}"
                message = f"cannot be opened: {why}"
                self.note(message)
                raise LinkDown(f"{self}: {message}") from error
            self._trailer_due = False
        return self._port

    def _clear(self) -> None:
        self.clears += 1
        self._in_step = self._trailer_due = False
        self.note("clearing the link")
        was_open = self._port is not None
        try:
            cleared = self._opened().clear()
        except LinkDown:
            raise
        except Exception:
            cleared = False
        if was_open and not cleared:
            self.close()
            port = self._opened()
            with suppress(Exception):  # The handshake shows whether reopening was enough.
                port.clear()
        self._unheard = ""
        for command in self.after_clear:
            self._send(command, _encoded(command))
        self._cut = False

    def _handshake(self) -> None:
        if self._cut:
            self._clear()
        identity = self._await("*IDN?", _IDENTITY)
        if self._identity and identity != self._identity:
            raise self._fault(
                f"'*IDN?' now gives {identity!r}, not {self._identity!r}. "
                "Check that no other instrument has taken its address."
            )
        # An identity left from an earlier try is skipped here, in its turn.
        for _ in range(_MOST_QUEUED_ERRORS):
            entry = self._await(self.error_query, ERROR_REPLY)
            if not error_entry(entry):
                self._identity, self._cut, self._in_step = identity, False, True
                return
            self.note(f"left in the error queue: {shown(entry)}")
        raise self.garbled(self.error_query, "errors without end")

    def _await(self, query: str, shape: re.Pattern[str]) -> str:
        port = self._send(query, _encoded(query))
        for _ in range(_MOST_STALE_REPLIES):
            if shape.fullmatch(reply := self._receive(port, query)):
                return reply
            self.note(f"skipped {shown(reply)}")
        raise self.garbled(query, "only other replies")

    def _write(self, text: str, data: bytes, gap: float | None = None) -> None:
        with self.lock:
            if self._cut:
                self._clear()
            self._send(text, data, is_setting=True)
            self._cut = False
            if pause := self.gap if gap is None else gap:
                self.clock.sleep(pause)

    def _send(self, text: str, data: bytes, is_setting: bool = False) -> Port:
        """Leaves the link marked as cut, until the caller has finished the exchange."""
        port = self._opened()
        if not self.is_switching_off:
            self.gate()
        self._cut = True
        if is_setting:
            self._is_off_only = self.is_switching_off and (self._is_off_only or not self._unheard)
            self._unheard = text
        self.messages += 1
        self._log(self.name, ">", text)
        try:
            port.send(data + port.command_ending, self.wiring.timeout)
        except Exception as error:
            raise self._failed(text, error) from error
        return port

    def _receive(self, port: Port, command: str, wait: float = 0.0) -> str:
        try:
            line = port.line(self.wiring.timeout + wait).strip(_PADDING)
            if self._trailer_due and not line:
                line = port.line(self.wiring.timeout + wait).strip(_PADDING)
        except Exception as error:
            raise self._failed(command, error) from error
        self._trailer_due = False
        reply = line.decode("latin-1")
        self._log(self.name, "<", _as_logged(reply))
        return reply

    def _receive_block(self, port: Port, command: str) -> bytes | bytearray:
        timeout = self.wiring.timeout
        mark = bytes(port.exactly(1, timeout))
        if self._trailer_due and mark == b"\n":
            mark = bytes(port.exactly(1, timeout))
        self._trailer_due = False
        digits = bytes(port.exactly(1, timeout)) if mark == b"#" else b""
        size = bytes(port.exactly(int(digits), timeout)) if digits.isdigit() else b""
        if not size.isdigit() or int(size) > LONGEST_BLOCK:
            raise self.garbled(command, f"{mark + digits + size!r} in place of a block's header")
        length = int(size)
        payload = port.exactly(length, timeout, spare=1)
        rest = bytes(payload[length:])
        if not rest and (port.is_socket or port.is_serial or not length):
            try:
                rest = port.line(QUIET)
            except Exception as error:
                if not is_timeout(error):
                    raise
                self._trailer_due = True  # Absent, or only late.
        if rest.strip(_PADDING):
            raise self.garbled(command, f"{rest[:20]!r} after its block")
        return payload[:length] if len(payload) > length else payload


def _encoded(text: str) -> bytes:
    if not (text.isascii() and text.isprintable()):
        raise Refused(f"{text[:80]!r} cannot be sent: a command is one line of plain ASCII.")
    return text.encode("ascii")


def _as_logged(reply: str) -> str:
    """Junk is cut short. Tabs are no junk: they separate a Lua instrument's values."""
    return reply if reply.replace("\t", " ").isprintable() else shown(reply)


def _summary(payload: bytes | bytearray) -> str:
    return f"<block of {len(payload)} bytes, crc32 {zlib.crc32(payload):08x}>"


def _reason(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200] or type(error).__name__
