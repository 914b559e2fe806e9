"""A floating gate as its chip's modes describe it: how it is read, and how it is pulsed."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.core.errors import BenchFault, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Flag
from synbench.records.step import StepData

Direction = Literal["inject", "tunnel"]
DIRECTIONS: tuple[Direction, ...] = ("inject", "tunnel")
READ_COLUMNS = {"current": "A", "noise": "A", "gain_error": "", "offset_error": "A"}
PULSE_COLUMNS = {"pulse": "", **READ_COLUMNS, "mode": "", "height": "V", "width": "s", "flag": ""}

_READINGS = 6
_WIDTHS = (1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1, 1.0)
_LONGEST_UNLESS_DECLARED = 10.0


@dataclass(frozen=True)
class Pulse:
    mode: Direction
    height: float
    width: float


class Reader:
    """The current in `read` mode. Its sign depends on the transistor, so it is dropped."""

    def __init__(self, bench: Bench) -> None:
        name = bench.mode("read").measure
        if name is None:
            raise Refused('the mode read names no pin to measure. Add measure = "PIN" to it.')
        self._bench, self.pin = bench, bench.pins[name]
        spec = self.pin.spec
        self.most = spec.compliance if spec.unit == "V" else max(map(abs, self.pin.reach))

    def check(self) -> None:
        self._bench.enter("read")
        self.pin.read_current()

    def read(self) -> Metered:
        self._bench.enter("read")
        # Two readings find the finest range that holds the current.
        wide = 1.5 * abs(self.pin.read_current().value) + self.most / 1000
        wide = wide if math.isfinite(wide) else self.most
        fine = 1.03 * abs(self.pin.read_current(wide).value) + wide / 1000
        for span in filter(math.isfinite, (fine, wide, self.most)):
            readings = [self.pin.read_current(span) for _ in range(_READINGS)]
            flag = next((each.flag for each in readings if each.flag), "")
            if not flag:
                mean = Metered.of([each.value for each in readings], readings[-1].accuracy)
                return Metered(abs(mean.value), mean.noise, mean.accuracy)
        raise BenchFault(
            f"{self.pin.name} is in {flag} in the mode read. Look for a short, or raise its "
            "compliance to read a gate that was injected too far."
        )


class Pulser:
    """One mode's pulses. A height counts from the pin that the mode's limits count from."""

    def __init__(self, bench: Bench, mode: Direction) -> None:
        declared = bench.mode(mode).pulse
        if declared is None:
            raise Refused(f"the mode {mode} has no pulse. Add its pin, weakest and strongest.")
        self._bench, self._mode, self._pin = bench, mode, bench.pins[declared.pin]
        with bench.checking_only():
            bench.enter(mode)
            levels = bench.levels
        ends = declared.weakest.at(levels), declared.strongest.at(levels)
        self._origin = levels[declared.weakest.of] if declared.weakest.of else 0.0
        self._sign = math.copysign(1, ends[1] - self._origin)
        self.weakest, self.strongest = (round(self._sign * (e - self._origin), 9) for e in ends)
        self.longest = self._pin.spec.longest_pulse or _LONGEST_UNLESS_DECLARED

    def shortest(self) -> float:
        """A round width near the least that the instrument can time."""
        with self._bench.checking_only():
            *shorter, last = sorted({min(width, self.longest) for width in _WIDTHS})
            for width in shorter:
                with suppress(Refused):
                    self.fire(self.strongest, width)
                    return width
            self.fire(self.strongest, last)
        return last

    def fire(self, height: float, width: float) -> Flag:
        if not min(self.weakest, self.strongest) <= height <= max(self.weakest, self.strongest):
            given, weakest, strongest = (
                format_quantity(each, "V") for each in (height, self.weakest, self.strongest)
            )
            raise Refused(
                f"a height of {given} is outside the mode {self._mode}. "
                f"Give one from {weakest} to {strongest}."
            )
        self._bench.enter(self._mode)
        return self._pin.pulse(round(self._origin + self._sign * height, 9), width).flag


def read_cells(current: Metered) -> dict[str, float]:
    cells = current.value, current.noise, current.accuracy.gain, current.accuracy.offset
    return dict(zip(READ_COLUMNS, cells, strict=True))


def pulse_cells(pulse: Pulse | None, flag: Flag, current: Metered) -> dict[str, object]:
    """A reading, with the pulse that came before it."""
    given = vars(pulse) if pulse else dict.fromkeys(("mode", "height", "width"))
    return {**read_cells(current), **given, "flag": flag}


def stored_currents(data: StepData) -> list[Metered]:
    rows = zip(*(data.column(name).tolist() for name in READ_COLUMNS), strict=True)
    return [Metered(value, noise, Accuracy(gain, offset)) for value, noise, gain, offset in rows]


def limited(mode: str, flag: str) -> str:
    return (
        f"the {mode} pulse was in {flag}, so it may not have reached its height. "
        "Look for a leak on its pin."
    )
