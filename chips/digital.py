"""A chip's digital side: its buses, the fields of its registers, and its event ports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from synbench.chips.dac import Dac, Linear

Layout = tuple[tuple[str, int], ...]
"""A frame, in the order of sending: so many bits of "0", "1", "a" (address) or "d" (data)."""


@dataclass(frozen=True)
class Bus:
    """A scan chain is a bus with one register, at address 0."""

    name: str
    kind: Literal["spi", "i2c", "scan"]
    pins: Mapping[str, str]
    """By job, such as `clock`."""
    write: Layout
    read: Layout = ()
    mode: int = 0
    lsb_first: bool = False
    device: int = 0
    speed: float = 100e3

    def width(self, part: str) -> int:
        return sum(bits for kind, bits in self.write if kind == part)

    @property
    def reads_back(self) -> bool:
        return self.kind == "i2c" or "data_out" in self.pins

    def rests_high(self, pin: str) -> bool:
        return pin == self.pins.get("select") or (pin == self.pins["clock"] and self.mode >= 2)


@dataclass(frozen=True)
class Field:
    name: str
    bus: str
    address: int
    bits: tuple[int, ...]
    """Where in the register each bit of its code lies, from the lowest."""
    unit: str
    """Empty for a plain number."""
    dac: Dac
    low: float
    high: float
    nominal: float
    cells: int = 0
    """How many cells have one each. Zero for a field that all share."""
    address_stride: int = 0
    bit_stride: int = 0
    role: str = ""
    accuracy: float = 0.0
    """How far a level may be off on a real die, as a share."""

    @property
    def per_cell(self) -> bool:
        return self.cells > 0

    @property
    def is_plain(self) -> bool:
        return not self.unit and self.dac == Linear()

    def places(self) -> Iterator[tuple[str, int, int]]:
        """For each of its controls: the name, the address, and how far its bits are moved up."""
        for cell in range(self.cells or 1):
            name = f"{self.name}[{cell}]" if self.cells else self.name
            yield name, self.address + cell * self.address_stride, cell * self.bit_stride

    def spread(self, code: int) -> int:
        """A code, in its place in the register."""
        return sum((code >> n & 1) << bit for n, bit in enumerate(self.bits))

    def gather(self, word: int) -> int:
        return sum((word >> bit & 1) << n for n, bit in enumerate(self.bits))

    def code(self, level: float) -> int:
        """The nearest one whose level is within the limits."""
        nearest, top = self.dac.code(min(max(level, self.low), self.high)), 2 ** len(self.bits) - 1
        if 0 <= nearest <= top and self.allows(nearest):
            return nearest
        # Rounding has crossed a limit. Some code is within them, as the chip file was checked.
        codes = range(max(nearest - 2**16, 0), min(nearest + 2**16, top) + 1)
        return min(filter(self.allows, codes), key=lambda code: abs(self.dac.level(code) - level))

    def allows(self, code: int) -> bool:
        return self.low <= self.level(code) <= self.high

    def level(self, code: int) -> float:
        return float(f"{self.dac.level(code):.12g}")


@dataclass(frozen=True)
class EventPort:
    """Address events, with a four-phase handshake."""

    name: str
    direction: Literal["in", "out"]
    """As the chip sees it."""
    address: tuple[str, ...]
    request: str
    acknowledge: str
    active_high: bool = True

    @property
    def pins(self) -> tuple[str, ...]:
        return *self.address, self.request, self.acknowledge

    def rests_high(self, pin: str) -> bool:
        return not self.active_high and pin not in self.address
