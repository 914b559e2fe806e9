"""The chip's rules, applied to the levels of all its pins at once. Sends nothing."""

import itertools
import math
from collections.abc import Mapping

from synbench.chips.chip import Bound, Chip, ControlSpec, PinSpec
from synbench.core.errors import BenchFault, Refused
from synbench.core.quantities import format_quantity, format_temperature


class Guard:
    def __init__(self, chip: Chip) -> None:
        self.chip = chip
        self._driven = [spec for spec in chip.specs if spec.kind != "output"]
        self.levels = {spec.name: 0.0 for spec in self._driven}
        """What each control was last set to."""
        self.waiting = set(self.levels)
        """The pins that power-up has not reached. Until it does, their limits do not count."""
        self.swings: dict[str, tuple[float, float]] = {}
        """The extremes of each pin that plays a waveform. Every rule must hold at both."""

    def check(self, changes: Mapping[str, float]) -> None:
        """Refuse unless the chip may stay like this. A change can also wrong another pin."""
        for name in changes.keys() & self.chip.controls.keys():
            self.check_control(name, changes[name])
        for levels in self._corners(changes):
            self._check_state(levels, first=changes)
            self._check_untimed(levels)

    def check_swing(self, pin: str, level: float) -> None:
        """Refuse unless a waveform may take a pin there."""
        self.check({pin: level})
        self._check_doses(self.levels, self.levels | {pin: level})

    def _corners(self, changes: Mapping[str, float]) -> list[dict[str, float]]:
        levels = self.levels | dict(changes)
        if not self.swings:
            return [levels]
        ends = itertools.product(*self.swings.values())
        corners = [levels | dict(zip(self.swings, each, strict=True)) for each in ends]
        for corner in corners:
            self._check_doses(levels, corner)
        return corners

    def _check_doses(self, mean: Mapping[str, float], extreme: Mapping[str, float]) -> None:
        for name, dose in self.chip.doses.items():
            if dose.is_taken(extreme) and not dose.is_taken(mean):
                raise Refused(
                    f"a waveform would pass the threshold of the {name} dose, which could not be "
                    "counted. Make it smaller."
                )

    def _check_untimed(self, levels: Mapping[str, float]) -> None:
        for spec in self._driven:
            for sign, bound in ((1, spec.timed_above), (-1, spec.timed_below)):
                if bound and sign * (levels[spec.name] - bound.at(levels)) > 0:
                    raise Refused(
                        f"{_shown(spec, levels)} is {'above' if sign > 0 else 'below'} "
                        f"{_limit(spec, bound, levels)}, which only a timed pulse may be. "
                        "Use a procedure that pulses it, or pin.pulse()."
                    )

    def check_control(self, name: str, level: float) -> None:
        _check_control(name, self.chip.controls[name], level)

    def check_pulse(self, pin: str, level: float, seconds: float) -> None:
        for levels in self._corners({pin: level}):
            self._check_state(levels, first={pin: level})
        longest = self.chip.pins[pin].longest_pulse
        if seconds <= 0 or (longest is not None and seconds > longest):
            limit = "" if longest is None else f" and at most {format_quantity(longest, 's')}"
            raise Refused(
                f"a pulse of {format_quantity(seconds, 's', 7)} on {pin} is not allowed. "
                f"Make it longer than zero{limit}."
            )

    def check_reading(self, pin: str, value: float, slack: float) -> None:
        spec = self.chip.pins[pin]
        if not spec.low.at(self.levels) - slack <= value <= spec.high.at(self.levels) + slack:
            raise BenchFault(
                f"{pin} reads {_amount(spec, value)}, which is outside its limits. "
                "Check the wiring and the bench file's scale."
            )

    def route(self, target: Mapping[str, float]) -> list[tuple[str, float]]:
        """An order for several changes in which every state on the way is allowed."""
        moves = {pin: level for pin, level in target.items() if level != self.levels[pin]}
        if not moves:
            return []
        self.check(moves)
        route: list[tuple[str, float]] = []
        for pending in self._waypoints(moves):
            while pending:
                taken = dict(route)
                pin = next((p for p in pending if self._allows(taken | {p: pending[p]})), None)
                if pin is None:
                    raise Refused(
                        f"{' and '.join(pending)} cannot reach their new levels one at a time "
                        "without passing a limit. Go there in smaller steps."
                    )
                route.append((pin, pending.pop(pin)))
        return route

    def _waypoints(self, moves: Mapping[str, float]) -> list[dict[str, float]]:
        """On a chip that declares a step, voltages move together while its rails are up."""
        pins, step, start = self.chip.pins, self.chip.step, self.levels
        gliding = [
            pin
            for pin in moves
            if (pins[pin].kind in ("level", "signal") and pins[pin].unit == "V")
            or (pins[pin].kind == "logic" and start[pin] and moves[pin])
        ]
        ends = [levels[rail] for levels in (start, start | dict(moves)) for rail in self.chip.rails]
        count = 1
        if step and len(gliding) > 1 and all(ends):
            count = math.ceil(max(abs(moves[pin] - start[pin]) for pin in gliding) / step)
        on_the_way = [
            {pin: round(start[pin] + (moves[pin] - start[pin]) * n / count, 9) for pin in gliding}
            for n in range(1, count)
        ]
        falling = {
            pin: level
            for pin, level in moves.items()
            if count > 1
            and pin not in gliding
            and abs(level) < abs(start[pin])
            and self._allows({pin: level})
        }
        return [falling, *on_the_way, {pin: moves[pin] for pin in moves if pin not in falling}]

    def _allows(self, changes: Mapping[str, float]) -> bool:
        try:
            self.check(changes)
        except Refused:
            return False
        return True

    def _check_state(self, levels: Mapping[str, float], first: Mapping[str, float]) -> None:
        # The pins being changed come first, so that the message is about what the user did.
        for spec in sorted(self._driven, key=lambda spec: spec.name not in first):
            if spec.name not in self.waiting or spec.name in first:
                _check_limits(spec, levels)
        self._check_power_order(levels)
        for lock in self.chip.interlocks:
            for other, most in lock.needs.items():
                if levels[lock.pin] > lock.above and levels[other] > most:
                    spec, needed = self.chip.pins[lock.pin], self.chip.pins[other]
                    raise Refused(
                        f"interlock: {_shown(spec, levels)} with {_shown(needed, levels)} is not "
                        f"allowed. Keep {lock.pin} at or below {_amount(spec, lock.above)}, or "
                        f"{other} at or below {_amount(needed, most)}."
                    )

    def _check_power_order(self, levels: Mapping[str, float]) -> None:
        down: PinSpec | None = None
        for spec in self._driven:
            if down and levels[spec.name] != 0:
                raise Refused(
                    f"power order: {_shown(spec, levels)} with {_shown(down, levels)} is not "
                    f"allowed. Keep {down.name} up, at half its nominal level or more, "
                    "until the pins after it are at zero."
                )
            is_low = not levels[spec.name] or abs(levels[spec.name]) < abs(spec.nominal) / 2
            if spec.name in self.chip.rails and is_low:
                down = down or spec


def _check_control(name: str, spec: ControlSpec, level: float) -> None:
    if not spec.low <= level <= spec.high:
        asked, low, high = (
            format_temperature(each) if spec.unit == "K" else format_quantity(each, spec.unit, 7)
            for each in (level, spec.low, spec.high)
        )
        raise Refused(f"{name} = {asked} is outside its limits. Keep it from {low} to {high}.")


def _check_limits(spec: PinSpec, levels: Mapping[str, float]) -> None:
    low, high = spec.low.at(levels), spec.high.at(levels)
    if low <= levels[spec.name] <= high:
        return
    side, bound = ("below", spec.low) if levels[spec.name] < low else ("above", spec.high)
    raise Refused(
        f"{_shown(spec, levels)} is {side} its limit of {_limit(spec, bound, levels)}. "
        f"Keep {spec.name} from {_amount(spec, low)} to {_amount(spec, high)}."
    )


def _limit(spec: PinSpec, bound: Bound, levels: Mapping[str, float]) -> str:
    amount = _amount(spec, bound.at(levels))
    if not bound.of:
        return amount
    margin = f" {'+' if bound.value > 0 else '-'} {_amount(spec, abs(bound.value))}"
    return f"{bound.of}{margin if bound.value else ''} = {amount}"


def _amount(spec: PinSpec, value: float) -> str:
    return format_quantity(value, spec.unit, 7)


def _shown(spec: PinSpec, levels: Mapping[str, float]) -> str:
    return f"{spec.name} = {_amount(spec, levels[spec.name])}"
