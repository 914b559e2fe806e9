"""A Raspberry Pi Pico with synbench's firmware. docs/reference/controller.md has the messages."""

import base64
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from synbench.core.capabilities import SwitchOff
from synbench.core.digital import BusLines, PortLines
from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.spikes import Spikes
from synbench.instruments import scpi
from synbench.instruments.driver import ATTEMPTS, Driver
from synbench.instruments.link import Link, LinkDown
from synbench.instruments.pico_events import MOST_SENT, TICK, Recording, schedule

LINES = (*range(23), 26, 27, 28)
_LEAST_SILENCE = 10.0
_LONGEST_RECORDING = 3600.0
_BYTES_PER_MESSAGE = 768
_POLL_EVERY = 0.1
_SECONDS_PER_BIT = 1e-4
"""More than the firmware needs."""
_WHOLE_MESSAGE = re.compile(r'\w+\? "\d+ (\w+)[^"]*"')
_REASONS = {
    "reset": "was reset, and has let go of its lines. Check its USB cable and its power",
    "silent": "heard nothing for {silence:g} s, and has let go of its lines. If one reading "
    "takes that long, raise this instrument's timeout in the bench file",
    "unacknowledged": "got no acknowledge on I²C. Check the wiring, the pull-ups, and the "
    "bus's device in the chip file",
}


class Line:
    """Switched off, it is an input, which is weakly pulled down."""

    high_level = 3.3

    def __init__(self, pico: "RaspberryPiPico", number: int) -> None:
        self._pico, self._number = pico, number

    def is_on(self) -> bool:
        return self._pico.ask(f"ON? {self._number}", scpi.flag)

    def how_to_switch_off(self) -> SwitchOff:
        return SwitchOff((f"OFF {self._number}",), f"ON? {self._number}", ("0",))

    def source_logic(self) -> None:
        self.set_logic(False)

    def set_logic(self, high: bool) -> None:
        self._pico.do(f"line {self._number} {high:d}")


class RaspberryPiPico(Driver):
    name = "raspberry-pi-pico"
    title = "Raspberry Pi Pico"
    channels = 0
    identity = r"^synbench,Pico controller,\w*,1$"
    lines = 22
    logic_level: ClassVar[float] = Line.high_level
    clock_error = 50e-6

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._count = 0
        self._silence = max(_LEAST_SILENCE, 2 * link.wiring.timeout)
        self._loaded, self._sends_until = 0, 0.0

    def channel(self, number: int) -> object:
        raise Refused(f'a {self.title} has only lines. For GP2, write "{self.link.name}:dio2".')

    def line(self, number: int) -> Line:
        if isinstance(number, bool) or number not in LINES:
            raise Refused(
                f"{self.link.name}: a {self.title} has no line dio{number}. "
                "Use dio0 to dio22, or dio26 to dio28, which are its pins GP0 to GP28."
            )
        return Line(self, number)

    def begin_session(self) -> None:
        self._count = 1
        self.do(f"open {round(self._silence * 1e3)}")

    def require_session(self) -> None:
        self.do("ping")

    def shift(self, bus: BusLines, frames: Sequence[int], bits: int) -> list[int]:
        jobs = ("clock", "data_in", "data_out", "select")
        lines = " ".join(str(bus.lines.get(job, "-")) for job in jobs)
        size, pause, came = -(-bits // 8), math.ceil(0.5e6 / bus.speed), list[int]()
        for batch in _batches([frame.to_bytes(size).hex() for frame in frames]):
            wait = len(batch) * bits * (_SECONDS_PER_BIT + 1 / bus.speed)
            reply = self.do(f"shift {lines} {bus.mode} {pause} {bits} {','.join(batch)}", wait)
            came += [int(frame, 16) for frame in reply.split(b",")]
        return came

    def i2c(self, bus: BusLines, exchanges: Sequence[tuple[bytes, int]]) -> list[bytes]:
        setup = f"{bus.lines['clock']} {bus.lines['data']} {min(round(bus.speed), 400_000)}"
        came: list[bytes] = []
        for batch in _batches([f"{sent.hex()}:{count}" for sent, count in exchanges]):
            reply = self.do(f"i2c {setup} {bus.device} {','.join(batch)}", 2e4 / bus.speed)
            came += [bytes.fromhex(each) for each in reply.decode().split(",")]
        return came

    def check_port(self, port: PortLines) -> None:
        first = port.address[0]
        if port.address != tuple(range(first, first + len(port.address))):
            raise Refused(
                f"a {self.title} needs a port's address on neighbouring lines, with the lowest "
                "bit on the lowest line. Rewire them."
            )

    def check_events(self, duration: float, sent: Spikes | None) -> None:
        if duration > _LONGEST_RECORDING:
            raise Refused(f"a {self.title} handles events for an hour at most. Split the time.")
        if sent and len(sent.times) > MOST_SENT:
            raise Refused(
                f"a {self.title} sends {MOST_SENT} events in one go, and {len(sent.times)} are "
                "asked for. Send fewer at a time."
            )

    def open_port(self, port: PortLines) -> None:
        address = f"{port.address[0]} {len(port.address)}"
        handshake = f"{port.request} {port.acknowledge} {port.active_high:d}"
        self.do(f"port {port.direction} {address} {handshake}")

    def load_events(self, sent: Spikes | None) -> None:
        words, self._sends_until = schedule(sent or Spikes(np.empty(0)))
        self._loaded = len(words) // 8
        for start in range(0, len(words), _BYTES_PER_MESSAGE):
            text = base64.b64encode(words[start : start + _BYTES_PER_MESSAGE]).decode()
            self.do(f"load {start // 8} {text}")

    def run_events(
        self, recorded: PortLines | None, duration: float, meanwhile: Callable[[], None]
    ) -> Spikes:
        clock, sends = self.link.clock, self._loaded
        recording = Recording(len(recorded.address) if recorded else 0, duration)
        self.do(f"begin {recorded is not None:d} {sends}")
        self._loaded, sent_at = 0, clock.now() + self._sends_until
        while recorded and not recording.is_complete:
            clock.sleep(min(_POLL_EVERY, recording.pause))
            first, written, ticks, words = self.do(f"take {recording.taken}").split(b" ", 3)
            recording.add(int(first), int(written), int(ticks) * TICK, words)
            meanwhile()
        while (left := sent_at - clock.now()) > TICK:
            clock.sleep(min(_POLL_EVERY, left))
            meanwhile()
        if unsent := int(self.do("end")):
            raise InstrumentError(
                f"{self.link}: the chip did not acknowledge {unsent} of {sends} events in time. "
                "Check the port's wiring, and its 'active' level in the chip file."
            )
        return recording.spikes()

    def do(self, order: str, wait: float = 0.0) -> bytes:
        """Numbered and checked. The firmware acts once on a message, however often it comes."""
        with self.link.lock:
            if not self._count:
                self.begin_session()
            self._count += 1
            for attempts_left in reversed(range(ATTEMPTS)):
                try:
                    verdict, _, result = self._exchange(order, wait).partition(b" ")
                    break
                except LinkError as fault:
                    brief = _WHOLE_MESSAGE.sub(r"\1", str(fault))
                    if isinstance(fault, LinkDown) or not attempts_left:
                        raise type(fault)(brief) from None
                    self.link.note(f"trying again after: {brief}")
        if verdict != b"ok":
            usual = f"refused {order[:40]!r} as {result.decode()}. Check its firmware's version"
            reason = _REASONS.get(result.decode(), usual).format(silence=self._silence)
            raise InstrumentError(f"{self.link} {reason}.")
        return result

    def _exchange(self, order: str, wait: float) -> bytes:
        message = _with_check(f"{self._count} {order}".encode()).decode()
        if order.startswith("take"):
            reply = bytes(self.link.query_block(f'TAKE? "{message}"'))
        else:
            reply = self.link.query(f'DO? "{message}"', wait, sets=order != "ping").encode(
                "latin-1"
            )
        number, _, result = reply[:-9].partition(b" ")
        if reply != _with_check(reply[:-9]) or number != b"%d" % self._count:
            raise self.link.garbled(order[:40], "a reply that fails its check")
        return result


def _with_check(body: bytes) -> bytes:
    return b"%s %08x" % (body, zlib.crc32(body))


def _batches(items: Sequence[str]) -> Iterator[Sequence[str]]:
    count = max(1, 2 * _BYTES_PER_MESSAGE // (max(map(len, items), default=0) + 1))
    return (items[start : start + count] for start in range(0, len(items), count))
