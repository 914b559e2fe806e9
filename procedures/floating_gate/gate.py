"""A floating gate as its chip's modes describe it: how it is read, and how it is pulsed."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check
from synbench.core.errors import BenchFault, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Flag, Reading
from synbench.procedures.careful import hold, null
from synbench.records.step import StepData, StepLog

Direction = Literal["inject", "tunnel"]
DIRECTIONS: tuple[Direction, ...] = ("inject", "tunnel")
READ_COLUMNS = {"current": "A", "noise": "A", "gain_error": "", "offset_error": "A"}
PULSE_COLUMNS = {"pulse": "", **READ_COLUMNS, "mode": "", "height": "V", "width": "s", "flag": ""}

_NULL = "null"
_READINGS, _HELD = 6, 48
_LEAST_SHARE = 1e-6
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
        self._leakage: float | None = None
        self._leaks = False
        self._halfway: dict[str, float] = {}
        self._nulls: dict[tuple[Accuracy, int], Metered] = {}
        self._span = self.most

    def require_below_limit(self, target: float, tolerance: float) -> None:
        if target * (1 + tolerance) >= self.most:
            asked, most = (format_quantity(each, "A") for each in (target, self.most))
            raise Refused(
                f"{asked} is too near or above the limit of {most} on {self.pin.name}. Aim lower."
            )

    def check(self) -> None:
        self._bench.enter("read")
        self.pin.read_current()
        if _NULL in self._bench.chip.modes:
            self._bench.enter(_NULL)
            self._bench.enter("read")

    def hold(self, seconds: float) -> tuple[Floats, Floats]:
        """Times and currents over a while, on the range of the last `read`."""
        read = partial(self.pin.read_current, self._span)
        first = read()
        off = self._null(self._span, first.value, first.accuracy)
        times, values = hold(self._bench, read, seconds, _HELD)
        return times, np.abs(values - off.value)

    def remember_null(self, log: StepLog) -> None:
        if self._leakage is not None:
            log.remember(null=self._leakage, leaks=self._leaks, null_bounded=bool(self._halfway))

    def _null(self, span: float, on: float, accuracy: Accuracy) -> Metered:
        """If the pad leaks, on each range that is used, since it holds that range's offset too.

        Its accuracy is that of a reading less this null.
        """
        if _NULL in self._bench.chip.modes and self._leakage is None:
            first = self._read_off(None)
            self._leakage, self._leaks = first.value, not first.estimate("A").holds(0.0)
        # What is left of the channel's current falls with it, so each decade has its own too.
        key = accuracy, math.floor(math.log10(span))
        if self._leaks and key not in self._nulls:
            off = self._read_off(span)
            offset = accuracy.offset + self._most_left(span, on, off.value)
            self._nulls[key] = replace(off, accuracy=Accuracy(accuracy.gain, offset))
        return self._nulls.get(key, Metered(0.0, 0.0, accuracy))

    def _most_left(self, span: float, on: float, off: float) -> float:
        """Of the channel's current in the null, which is wrongly taken off with the leakage.

        From halfway to off, it falls by at least the factor by which it fell from on to halfway.
        """
        bench, now = self._bench, self._bench.levels
        moved = {n: at for n, at in bench.mode(_NULL).resolve(now).items() if at != now[n]}
        if not all(name in bench.pins and bench.pins[name].spec.kind == "level" for name in moved):
            return 0.0
        self._halfway = {name: (now[name] + level) / 2 for name, level in moved.items()}
        half = float(null(bench, partial(self.pin.read_current, span), self._halfway, 1)[0])
        first, second = abs(on - half), abs(half - off)
        return second**2 / (first - second) if first > 2 * second else abs(off)

    def _read_off(self, span: float | None) -> Metered:
        readings: list[Reading] = []

        def read() -> Reading:
            readings.append(self.pin.read_current(span))
            return readings[-1]

        off = self._bench.mode(_NULL).resolve(self._bench.levels)
        return Metered.of(null(self._bench, read, off).tolist(), readings[-1].accuracy)

    def read(self) -> Metered:
        self._bench.enter("read")
        # The readings and their null share one range, near that which a first reading finds.
        size = abs(self.pin.read_current().value) + self.most * _LEAST_SHARE
        for span in filter(math.isfinite, (1.03 * size, 1.5 * size + self.most / 1000, self.most)):
            readings = [self.pin.read_current(span) for _ in range(_READINGS)]
            flag = next((each.flag for each in readings if each.flag), "")
            if not flag:
                mean = Metered.of([each.value for each in readings], readings[-1].accuracy)
                self._span, off = span, self._null(span, mean.value, mean.accuracy)
                noise = math.hypot(mean.noise, off.noise)
                return Metered(abs(mean.value - off.value), noise, off.accuracy)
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


def null_findings(data: StepData) -> tuple[list[Check], list[str]]:
    """The check that was made, or else the assumption."""
    if "null" not in data.facts:
        return [], ["the pad does not leak. With a mode named null, that would be measured"]
    found = f"With the channel off, the meter reads {format_quantity(data.facts['null'], 'A', 2)}"
    found += ", which is taken off." if data.facts["leaks"] else ", within its error."
    is_assumed = data.facts["leaks"] and not data.facts.get("null_bounded")
    return [Check("null", True, found)], ["the mode null turns the channel fully off"] * is_assumed


def limited(mode: str, flag: str) -> str:
    return (
        f"the {mode} pulse was in {flag}, so it may not have reached its height. "
        "Look for a leak on its pin."
    )
