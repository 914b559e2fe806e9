"""The checks of a bring-up. Each logs what it reads, and raises at the first surprise."""

import math
from collections.abc import Iterator
from typing import Literal

from synbench.bench import continuity
from synbench.bench.bench import Bench
from synbench.bench.level_pin import InCompliance
from synbench.bench.pin import Pin
from synbench.bench.simple_pins import FixedPin
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Reading
from synbench.core.wiring import OTHER_UNIT
from synbench.records.step import StepLog

Stage = Literal["empty", "diode", "ramp", "nominal"]
COLUMNS = dict.fromkeys(
    ("stage", "pin", "level", "level_unit", "read", "value", "unit", "accuracy", "flag"), ""
)
DIODE = (0.2, 0.95)
"""The least and most voltage across a protection diode."""

_NUDGE = 0.1
"""Volts on a pin that rests at zero: enough to show a short, and too little to switch anything."""
_FINAL_READINGS = 6


class Surprise(Exception):
    def __init__(self, pin: str, what: str) -> None:
        super().__init__(f"{pin} {what}")
        self.pin = pin


def driven_pins(bench: Bench) -> list[Pin]:
    """In the order of power-up. A pulse input rests at zero, and a fixed pin follows the supply."""
    held = (pin for pin in bench.pins.values() if pin.spec.kind in ("level", "logic", "signal"))
    return [pin for pin in held if not isinstance(pin, FixedPin)]


def levels_of(pin: Pin, steps: int) -> list[float]:
    """The levels that a pin goes through in its turn."""
    nominal = pin.spec.nominal
    if not continuity.reads_load(pin):
        return [nominal] if nominal else []
    if nominal:
        return [*(nominal * step / steps for step in range(1, steps)), nominal]
    return [_NUDGE, 0.0] if pin.spec.unit == "V" and pin.reach[1] >= _NUDGE else []


class Checks:
    def __init__(self, bench: Bench, log: StepLog, steps: int, leakage: float) -> None:
        self._bench, self._log, self._steps, self._leakage = bench, log, steps, leakage
        self._with_smu = [name for name in bench.pins if continuity.can_test_diode(bench, name)]
        self._board: dict[str, float] = {}
        """What each pin drew with the socket empty."""
        self.bonded: set[str] = set()
        """The pins that have been seen to reach the die."""

    def power_at_zero(self) -> None:
        try:
            self._bench.power_up()
        except InCompliance as fault:
            raise Surprise(fault.pin, "is shorted: it is at its current limit at 0 V.") from None

    def empty_socket(self) -> None:
        for name in self._with_smu:
            if not (drop := self._diode("empty", name, -1)).flag:
                raise Surprise(
                    name,
                    f"conducts with the socket empty, at {format_quantity(drop.value, 'V', 3)}. "
                    "Take the die out, or look for a leak on the board.",
                )
        self.ramp("empty")
        self.wind_down()

    def diodes(self, to_rails: bool) -> None:
        for name in self._with_smu:
            self._judge_diode(name, name, self._diode("diode", name, -1), "from ground")
        for name in self._with_smu if to_rails else ():
            rail = self._bench.pins[name].spec.high.of
            if rail in self._bench.chip.rails and self._bench.pins[name].spec.unit == "V":
                drop = self._diode("diode", name, 1)
                # Once another pad's diode has reached the rail, the fault is this pad's.
                suspect = name if rail in self.bonded or not drop.flag else rail
                self._judge_diode(suspect, rail, drop, f"from {name} to {rail}")

    def ramp(self, stage: Stage, expects_least: bool = False) -> None:
        rails = [self._bench.pins[name] for name in self._bench.chip.rails]
        pins = driven_pins(self._bench)
        for number, pin in enumerate(pins):
            if stage == "empty" and pin.spec.unit == "A":
                continue  # The current would have nowhere to go.
            for step, level in enumerate(levels_of(pin, self._steps)):
                try:
                    pin.set(level)
                except InCompliance:
                    limit = Reading(math.nan, Accuracy(), "compliance")
                    self._record(stage, pin, (level, pin.spec.unit), pin, limit)
                    raise _overload(stage, pin, level, pin, limit, step) from None
                watched = dict.fromkeys([*(rail for rail in rails if rail.level), pin])
                for each in filter(continuity.reads_load, watched):
                    reading = self._load(stage, pin, each)
                    if reading.flag or not self._is_modest(stage, each, reading.value):
                        raise _overload(stage, pin, level, each, reading, step)
                    if stage == "empty":
                        self._board[each.name] = abs(reading.value)
            if expects_least and pin in rails and continuity.reads_load(pin):
                self._require_some_current(pin, reading.value)
            self._log.progress(((stage == "ramp") + (number + 1) / len(pins)) / 2)

    def at_nominal(self, expects_least: bool) -> None:
        for pin in filter(continuity.reads_load, driven_pins(self._bench)):
            if pin.spec.expect is None:
                continue
            readings = [self._load("nominal", pin, pin) for _ in range(_FINAL_READINGS)]
            value = sum(each.value for each in readings) / len(readings)
            (least, most), slack = pin.spec.expect, self._slack(pin, value)
            least, most = (least, most) if expects_least else (min(least, 0), max(most, 0))
            if any(each.flag for each in readings) or not least - slack <= value <= most + slack:
                unit = OTHER_UNIT[pin.spec.unit]
                found, low, high = (format_quantity(v, unit, 3) for v in (value, least, most))
                raise Surprise(
                    pin.name, f"reads {found} at nominal levels, and a good die {low} to {high}."
                )
            if expects_least and not least - slack <= 0 <= most + slack:
                self.bonded.add(pin.name)

    def wind_down(self) -> None:
        for pin in reversed(driven_pins(self._bench)):
            if pin.level:
                pin.set(0.0)

    def _diode(self, stage: Stage, name: str, sign: int) -> Reading:
        pin, drop = self._bench.pins[name], continuity.diode_drop(self._bench, name, sign)
        self._record(stage, pin, (sign * (pin.spec.continuity or 0.0), "A"), pin, drop)
        return drop

    def _judge_diode(self, suspect: str, reached: str, drop: Reading, which: str) -> None:
        if drop.flag or abs(drop.value) > DIODE[1]:
            raise Surprise(
                suspect,
                f"is open: the protection diode {which} does not conduct. "
                "Check its bond, and that the die sits in the socket the right way round.",
            )
        if abs(drop.value) < DIODE[0]:
            raise Surprise(
                suspect,
                f"is shorted: the protection diode {which} drops only "
                f"{format_quantity(abs(drop.value), 'V', 2)}. Look for a bridged bond.",
            )
        self.bonded.add(reached)

    def _load(self, stage: Stage, moved: Pin, read: Pin) -> Reading:
        reading = read.read_current() if read.spec.unit == "V" else read.read_voltage()
        self._record(stage, moved, (moved.level, moved.spec.unit), read, reading)
        return reading

    def _record(
        self, stage: Stage, moved: Pin, level: tuple[float, str], read: Pin, reading: Reading
    ) -> None:
        unit = OTHER_UNIT[level[1] if read is moved else read.spec.unit]
        bound = reading.accuracy.bound(reading.value)
        cells = stage, moved.name, *level, read.name, reading.value, unit, bound, reading.flag
        self._log.add(**dict(zip(COLUMNS, cells, strict=True)))

    def _slack(self, pin: Pin, value: float) -> float:
        return continuity.load_doubt(pin, value) + self._board.get(pin.name, 0.0)

    def _is_modest(self, stage: Stage, pin: Pin, value: float) -> bool:
        if stage == "empty":
            return abs(value) <= self._leakage + continuity.load_doubt(pin, value)
        least, most = pin.spec.expect or (-continuity.most_load(pin), continuity.most_load(pin))
        slack = self._slack(pin, value)
        return min(least, 0) - slack <= value <= max(most, 0) + slack

    def _require_some_current(self, rail: Pin, value: float) -> None:
        """Before the other pins rise, and power a die with an open rail through their diodes."""
        (least, most), slack = rail.spec.expect or (0, 0), self._slack(rail, value)
        if abs(value) <= slack < max(least, -most) / 2:
            raise Surprise(rail.name, "is open: it draws no current at all. Check its bond.")


def _overload(
    stage: Stage, moved: Pin, level: float, read: Pin, reading: Reading, step: int
) -> Surprise:
    at = format_quantity(level, moved.spec.unit)
    amount = format_quantity(reading.value, OTHER_UNIT[read.spec.unit], 3)
    amount = "all that its limit allows" if reading.flag else amount
    if read.spec.unit == "A":
        return Surprise(moved.name, f"may be open: at {at}, its voltage is {amount}.")
    drew = f"at {at}, {'it' if read is moved else read.name} draws {amount}"
    if stage == "empty":
        advice = "Look for a short on the board, or allow for the board with --set leakage=."
        return Surprise(moved.name, f"takes current with the socket empty: {drew}. {advice}")
    if not reading.flag:
        return Surprise(moved.name, f"takes more current than the chip expects: {drew}.")
    if read is moved and not step:
        return Surprise(moved.name, f"is shorted: {drew}. Look for a bridged bond.")
    return Surprise(moved.name, f"latches the die up, or breaks down: {drew}.")


def pins_with_no_short_test(bench: Bench) -> Iterator[str]:
    for name, pin in bench.pins.items():
        is_loaded = continuity.reads_load(pin) and pin.spec.unit == "V"
        would_show = pin.spec.expect or continuity.flags_overload(pin)
        if not ((is_loaded and would_show) or continuity.can_test_diode(bench, name)):
            yield name
