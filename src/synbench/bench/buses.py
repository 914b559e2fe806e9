"""Whole registers, to and from a chip, over whatever its bus is wired to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from synbench.bench.controller_adapter import AdaptedController
from synbench.chips.digital import Bus, Layout
from synbench.core.capabilities import DigitalOutput
from synbench.core.digital import BusController, BusLines, DigitalInput

Shift = Callable[[Sequence[int], int], list[int]]
"""Clocks in frames of so many bits, the highest first, and gives what came out during each."""


class RegisterLink(Protocol):
    def write(self, words: Mapping[int, int]) -> dict[int, int]:
        """By address. Gives what they read back as, or nothing where they cannot be read."""

    def read(self, words: Mapping[int, int]) -> dict[int, int]:
        """Read back those that have been written. Changes nothing."""


@dataclass(frozen=True)
class Spi:
    bus: Bus
    shift: Shift

    def write(self, words: Mapping[int, int]) -> dict[int, int]:
        frames = [_frame(self.bus, self.bus.write, *each) for each in words.items()]
        self.shift(frames, _length(self.bus.write))
        return self.read(words)

    def read(self, words: Mapping[int, int]) -> dict[int, int]:
        if not (layout := self.bus.read):
            return {}
        came = self.shift([_frame(self.bus, layout, at, 0) for at in words], _length(layout))
        width = self.bus.width("d")
        after = _length(layout[layout.index(("d", width)) + 1 :])
        data = (_in_order(self.bus, (frame >> after) % 2**width, width) for frame in came)
        return dict(zip(words, data, strict=True))


@dataclass(frozen=True)
class ScanChain:
    bus: Bus
    shift: Shift
    latch: DigitalOutput | None

    def write(self, words: Mapping[int, int]) -> dict[int, int]:
        """A second pass pushes the first out. What comes out wrong is never latched."""
        found = self._pass(words[0], 1 + self.bus.reads_back)
        if self.latch and found in ({}, words):
            self.latch.set_logic(True)
            self.latch.set_logic(False)
        return found

    def read(self, words: Mapping[int, int]) -> dict[int, int]:
        """With no latch, shifting would disturb the chip."""
        return self._pass(words[0], 1) if self.latch and self.bus.reads_back else {}

    def _pass(self, word: int, times: int) -> dict[int, int]:
        width = self.bus.width("d")
        came = self.shift([_in_order(self.bus, word, width)] * times, width)[-1]
        return {0: _in_order(self.bus, came, width)} if self.bus.reads_back else {}


@dataclass(frozen=True)
class I2c:
    bus: Bus
    controller: BusController
    lines: BusLines

    def write(self, words: Mapping[int, int]) -> dict[int, int]:
        sent = [self._bytes(self.bus.write, *each) for each in words.items()]
        self.controller.i2c(self.lines, [(each, 0) for each in sent])
        return self.read(words)

    def read(self, words: Mapping[int, int]) -> dict[int, int]:
        asked = [
            (self._bytes(self.bus.write[:-1], at, 0), self.bus.width("d") // 8) for at in words
        ]
        came = self.controller.i2c(self.lines, asked)
        return dict(zip(words, map(int.from_bytes, came), strict=True))

    def _bytes(self, layout: Layout, address: int, word: int) -> bytes:
        return _frame(self.bus, layout, address, word).to_bytes(_length(layout) // 8)


@dataclass(frozen=True)
class AdaptedBus:
    bus: Bus
    controller: AdaptedController

    def write(self, words: Mapping[int, int]) -> dict[int, int]:
        for address, word in words.items():
            self.controller.call("write", self.bus.name, address, word)
        return self.read(words)

    def read(self, words: Mapping[int, int]) -> dict[int, int]:
        if not self.controller.has("read"):
            return {}
        return {at: self.controller.read(self.bus.name, at) for at in words}


@dataclass(frozen=True)
class EdgeByEdge:
    """A `Shift` over plain lines, with a message for each edge."""

    mode: int
    clock: DigitalOutput
    data_in: DigitalOutput
    data_out: DigitalInput | None
    select: DigitalOutput | None

    def __call__(self, frames: Sequence[int], bits: int) -> list[int]:
        return [self._one(frame, bits) for frame in frames]

    def _one(self, frame: int, bits: int) -> int:
        rests_high, samples_late, came, data = self.mode >= 2, self.mode % 2, 0, False
        if self.select:
            self.select.set_logic(False)
        for place in reversed(range(bits)):
            if samples_late:
                self.clock.set_logic(not rests_high)
            if data != (data := bool(frame >> place & 1)):
                self.data_in.set_logic(data)
            came = came << 1 | bool(self.data_out and self.data_out.get_logic())
            if not samples_late:
                self.clock.set_logic(not rests_high)
            self.clock.set_logic(rests_high)
        if self.select:
            self.select.set_logic(True)
        if data:
            self.data_in.set_logic(False)
        return came


def _length(layout: Layout) -> int:
    return sum(bits for _, bits in layout)


def _in_order(bus: Bus, number: int, bits: int) -> int:
    return int(format(number, f"0{bits}b")[::-1], 2) if bus.lsb_first else number


def _frame(bus: Bus, layout: Layout, address: int, word: int) -> int:
    frame, values = 0, {"0": 0, "1": 1, "a": address, "d": word}
    for kind, bits in layout:
        frame = frame << bits | _in_order(bus, values[kind], bits)
    return frame
