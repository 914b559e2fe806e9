"""A Raspberry Pi Pico with synbench's firmware. Every figure of speed here is assumed."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synbench.chips.digital import EventPort
from synbench.core.spikes import Spikes
from synbench.core.wiring import Channel
from synbench.sim_backends.board import Drive, Terminal
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.register_ports import RegisterPort
from synbench.sim_backends.scpi import Reply, Wait, command
from synbench.sim_backends.scpi_syntax import Argument, block
from synbench.sim_backends.scpi_values import RAW, Number
from synbench.sim_backends.signals import Schedule

_LINES = (*range(23), 26, 27, 28)
_LINE = Number(0, 28, whole=True)
_HIGH = 3.3
_RING, _MOST_TAKEN, _MOST_SENT = 8192, 2048, 4096
_CRYSTAL_ERROR = 50e-6
# Seconds that the firmware takes.
_PER_MESSAGE, _PER_CHARACTER, _PER_BIT, _PER_EVENT = 1e-3, 30e-6, 40e-6, 1 / 30_000


class _Refusal(Exception):
    pass


@dataclass(frozen=True)
class _Port:
    address: Sequence[int]
    request: int
    acknowledge: int
    active: bool

    @property
    def lines(self) -> list[int]:
        return [*self.address, self.request, self.acknowledge]


class RaspberryPiPico(SimulatedInstrument):
    name = "raspberry-pi-pico"
    identity = "synbench,Pico controller,e661{},1"
    serial_runs_on = b"\r"
    serial_cancel = b"\x03"

    def build(self) -> None:
        self._ports: dict[str, _Port] = {}
        self._driven: set[int] = set()
        self._to_send = bytearray(8 * _MOST_SENT)
        self._words = bytearray()
        """The newest events. `_dropped` came before them."""
        self._dropped = self._unsent = 0
        self._began = self._heard = self._silence = self._busy = 0.0
        self._last_tick = -2
        self._ticks_per_second = 1e6 * (1 + _CRYSTAL_ERROR * self.deviation("crystal")[0])
        self.board.after_sync.append(self._notice_silence)

    def reset(self) -> None:
        super().reset()
        self._let_go("reset")

    def restart(self) -> bool:
        """Tells whether it was driving a line."""
        was_driving = bool(self._driven)
        if was_driving:
            self.reset()
        return was_driving

    def lose_events(self) -> bool:
        """As if the host had stalled. Tells whether there were any."""
        count, self._words = len(self._words) // 4, bytearray()
        self._dropped += count
        return count > 0

    def misread_address(self) -> bool:
        """Of the newest event, as a glitch on its highest line would."""
        if self._words:
            self._words[-1] ^= 0x80
        return bool(self._words)

    @command("OFF", _LINE)
    def switch_off(self, line: float) -> None:
        self._drive(int(line), None)

    @command("ON?", _LINE)
    def is_on(self, line: float) -> str:
        drive = self._net(int(line)).applied if line in self._driven else None
        in_use = any(line in port.lines for port in self._ports.values())
        return "01"[drive is not None and bool(drive.level or in_use)]

    @command("DO?", RAW)
    def do(self, message: Argument) -> Reply:
        return self._when_done(self._checked(str(message).strip('"').encode("latin-1")))

    @command("TAKE?", RAW)
    def take(self, message: Argument) -> Reply:
        reply = self._checked(str(message).strip('"').encode("latin-1"))
        return self._when_done(block(reply, len(str(len(reply)))))

    def _when_done(self, reply: bytes) -> Reply:
        done_at = self.now + self._busy
        self.after(self._busy, lambda: None)
        return Wait(lambda: self.now >= done_at, lambda: reply)

    def _checked(self, message: bytes) -> bytes:
        self._busy = _PER_MESSAGE + _PER_CHARACTER * len(message)
        if message != _with_check(body := message[:-9]):
            return b"garbled"
        self._heard = self.now
        number, verb, *arguments = body.decode("latin-1").split(" ")
        if verb == "open" or body != self._last[0]:
            try:
                if self._closed_by and verb != "open":
                    raise _Refusal(self._closed_by)
                result = b"ok " + (getattr(self, f"_do_{verb}")(*arguments) or b"")
            except _Refusal as refusal:
                result = f"no {refusal}".encode()
            except (AttributeError, KeyError, TypeError, ValueError):
                result = b"no invalid"
            self._last: tuple[bytes, bytes] = (
                body,
                _with_check(b"%s %s" % (number.encode(), result)),
            )
        return self._last[1]

    def _notice_silence(self) -> None:
        if self._driven and self.now - max(self._heard, self.board.polled_until) > self._silence:
            self._let_go("silent")

    def _let_go(self, why: str) -> None:
        for line in list(self._driven):
            self._drive(line, None)
        self._closed_by, self._last = why, (b"", b"")

    def _net(self, line: int | str) -> Terminal:
        if int(line) not in _LINES:
            raise ValueError(line)
        return self.board.terminal(Channel(self.name, int(line), "dio"))

    def _drive(self, line: int, level: bool | None) -> None:
        for direction, port in list(self._ports.items()):
            if line in port.lines:
                self._stop(direction)
                del self._ports[direction]
                for each in self._driven.intersection(port.lines):
                    self._net(each).drive(Drive("V", 0.0))
        if level is None:
            self._driven.discard(line)
        if line in _LINES:
            self._net(line).drive(None if level is None else Drive("V", _HIGH * level))

    def _require_driven(self, *lines: int | str) -> None:
        if any(self._net(n) and int(n) not in self._driven for n in lines if n != "-"):
            raise _Refusal("undriven")

    def _bus_on(self, **lines: str) -> RegisterPort | None:
        """The chip's bus whose pins are on just these lines, if it can hear them."""
        pins = {job: self._net(line).pin for job, line in lines.items() if line != "-"}
        logic = self.board.logic
        for port in logic.buses.values() if logic else ():
            is_wired = all(port.bus.pins.get(job) == pin for job, pin in pins.items())
            if logic and is_wired and logic.reaches([pin for pin in pins.values() if pin]):
                return port
        return None

    def _chip_port(self, direction: str) -> tuple[EventPort | None, list[int | None]]:
        """The port that answers this handshake, and which of its bits each address line has."""
        ours, logic = self._ports[direction], self.board.logic
        *address, request, acknowledge = (self._net(line).pin for line in ours.lines)
        for port in logic.chip.events.values() if logic else ():
            handshake = port.direction, port.request, port.acknowledge, port.active_high
            if (
                logic
                and handshake == (direction, request, acknowledge, ours.active)
                and logic.reaches([port.request, port.acknowledge])
            ):
                bits = {pin: n for n, pin in enumerate(port.address) if logic.reaches([pin])}
                return port, [bits.get(pin or "") for pin in address]
        return None, []

    def _do_open(self, milliseconds: str) -> None:
        self._silence, self._closed_by = int(milliseconds) / 1e3, ""

    def _do_ping(self) -> None:
        pass

    def _do_line(self, line: str, level: str) -> None:
        self._net(line)
        self._drive(int(line), bool(int(level)))
        self._driven.add(int(line))

    def _do_shift(
        self,
        clock: str,
        put: str,
        get: str,
        select: str,
        mode: str,
        pause: str,
        bits: str,
        sent: str,
    ) -> bytes:
        self._require_driven(clock, put, select)
        self.board.advance(self.now)
        port = self._bus_on(clock=clock, data_in=put, select=select)
        port = port if port and port.bus.mode == int(mode) else None
        is_heard = get != "-" and self._bus_on(data_out=get) is port
        frames, replies = sent.split(","), []
        for frame in frames:
            came = port.shift(int(frame, 16) % 2 ** int(bits), int(bits)) if port else 0
            replies.append((came * is_heard).to_bytes(len(frame) // 2).hex())
        self._busy += len(frames) * int(bits) * (_PER_BIT + 2e-6 * int(pause))
        self.board.advance(self.now)
        return ",".join(replies).encode()

    def _do_i2c(self, clock: str, data: str, hertz: str, device: str, exchanges: str) -> bytes:
        self.board.advance(self.now)
        port, replies = self._bus_on(clock=clock, data=data), []
        if port is None or port.bus.device != int(device):
            raise _Refusal("unacknowledged")
        for sent, count in (exchange.split(":") for exchange in exchanges.split(",")):
            replies.append(port.i2c(bytes.fromhex(sent), int(count)).hex())
            self._busy += _PER_MESSAGE / 4 + 9 * (len(sent) / 2 + int(count) + 2) / int(hertz)
        self.board.advance(self.now)
        return ",".join(replies).encode()

    def _do_port(
        self, direction: str, first: str, width: str, request: str, acknowledge: str, active: str
    ) -> None:
        address = range(int(first), int(first) + int(width))
        port = _Port(address, int(request), int(acknowledge), bool(int(active)))
        driven = {"out": [port.acknowledge], "in": [*address, port.request]}[direction]
        for line in port.lines:
            self._net(line)
        self._require_driven(*driven)
        self._ports[direction] = port
        self._net(driven[-1]).drive(Drive("V", _HIGH * (not port.active)))

    def _do_load(self, index: str, events: str) -> None:
        data, start = base64.b64decode(events), 8 * int(index)
        if not 0 <= start <= len(self._to_send) - len(data):
            raise ValueError(index)
        self._to_send[start : start + len(data)] = data

    def _do_begin(self, records: str, sends: str) -> None:
        if not 0 <= int(sends) <= _MOST_SENT:
            raise ValueError(sends)
        self._began, self._words, self._dropped, self._last_tick = self.now, bytearray(), 0, -2
        self.board.advance(self.now)
        port, bits = self._chip_port("out") if int(records) else (None, [])
        if port and self.board.logic:
            self.board.logic.listeners[port.name] = lambda events: self._record(events, bits)
        if int(sends):
            self._send(np.frombuffer(self._to_send, "<u4", 2 * int(sends)).astype(np.int64))

    def _record(self, events: Spikes, bits: Sequence[int | None]) -> None:
        if not len(events.times):
            return
        ticks = np.floor((events.times - self._began) * self._ticks_per_second).astype(np.int64)
        turns = 2 * np.arange(len(ticks))  # A handshake takes two ticks, and the others wait.
        ticks = np.maximum.accumulate(np.maximum(ticks - turns, self._last_tick + 2)) + turns
        self._last_tick, time_bits = int(ticks[-1]), 32 - len(bits)
        words = ~ticks % 2**time_bits
        for line, bit in enumerate(bits):
            words |= 0 if bit is None else (events.addresses >> bit & 1) << time_bits + line
        self._words += words.astype("<u4").tobytes()
        overwritten = max(len(self._words) // 4 - _RING, 0)
        del self._words[: 4 * overwritten]
        self._dropped += overwritten

    def _send(self, words: np.ndarray[tuple[int, ...], np.dtype[np.int64]]) -> None:
        port, bits = self._chip_port("in")
        self._unsent = 0 if port else len(words) // 2
        if port is None or self.board.logic is None:
            return
        delays = (np.cumsum(words[::2] + 4) - 2.25) / self._ticks_per_second
        addresses = np.zeros(len(delays), np.int64)
        for line, bit in enumerate(bits):
            addresses |= 0 if bit is None else (words[1::2] >> line & 1) << bit
        self.board.logic.send(port.name, Spikes(self.now + delays, addresses=addresses))
        if port.request in self.board.recorded:  # Or else nobody would see the pulses.
            ours = self._ports["in"]
            pulses = Schedule(self.now, delays, delays + 1.125e-6, float(delays[-1]) + 2e-6, 1)
            rest, peak = _HIGH * (not ours.active), _HIGH * ours.active
            self._net(ours.request).drive(Drive("V", rest, peak, pulses))

    def _do_take(self, asked: str) -> bytes:
        first, written = int(asked), self._dropped + len(self._words) // 4
        if "out" not in self._ports:
            raise KeyError("out")
        if written - first >= _RING or first < self._dropped:
            first = max(written - _RING // 2, self._dropped)
        del self._words[: 4 * (first - self._dropped)]
        self._dropped, events = first, bytes(self._words[: 4 * _MOST_TAKEN])
        self._busy += _PER_EVENT * len(events) / 4
        elapsed = round((self.now - self._began) * self._ticks_per_second)
        return b"%d %d %d %s" % (first, written, elapsed, events)

    def _do_end(self) -> bytes:
        unsent, self._unsent = self._unsent, 0
        for direction in self._ports:
            self._stop(direction)
        return b"%d" % unsent

    def _stop(self, direction: str) -> None:
        logic, request = self.board.logic, self._net(self._ports[direction].request).pin
        port = logic.chip.interface_of.get(request or "") if logic else None
        if logic and port:
            logic.listeners.pop(port.name, None)
            logic.send(port.name, Spikes(np.empty(0)))


def _with_check(body: bytes) -> bytes:
    return b"%s %08x" % (body, zlib.crc32(body))
