"""Pulses that take a gate to a target current, at a rate that is learned on the way.

Currents count as logarithms, in which a pulse's effect changes only slowly with the gate's charge.
Each pulse aims at part of the gap that is left, at the speed that the last one showed.
"""

import copy
import math
from collections.abc import Callable

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.core.errors import Refused
from synbench.core.readings import Flag
from synbench.procedures.floating_gate.gate import (
    DIRECTIONS,
    Direction,
    Pulse,
    Pulser,
    Reader,
    limited,
)

_LONGEST_STRIDE = 1.2
"""In e-folds. Injection speeds itself up, so a speed holds only so far."""
_RUNG = 0.5
"""Volts between the heights that are tried."""
_GAIN_PER_RUNG = 50.0
"""How much faster the next height is taken to be, until it has been tried."""
_FIRST_WIDTH = 1e-3
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 100.0
"""Of the width, after a pulse that did nothing visible."""
_WRONG_WAY = 0.05


class Pace:
    """Chooses one mode's pulses: by their width, and by their height where no width will do."""

    def __init__(self, bench: Bench, mode: Direction, patience: float = math.inf) -> None:
        """Where a pulse would last longer than `patience`, a higher one is taken."""
        self.pulser, self._mode = Pulser(bench, mode), mode
        self._patience = min(patience, self.pulser.longest / 5)
        self._shortest = self.pulser.shortest()
        self._top = math.ceil(abs(self.pulser.strongest - self.pulser.weakest) / _RUNG)
        self._rung = 0
        self._width = 0.0
        self._speed = math.inf
        """E-folds per second at this rung, erring on the fast side."""
        self._unseen = False

    @property
    def is_spent(self) -> bool:
        """Even the strongest and longest pulse did nothing."""
        return self._unseen and self._rung == self._top and self._width >= self.pulser.longest

    def choose(self, stride: float, noise: float) -> Pulse:
        pulser, width = self.pulser, _FIRST_WIDTH
        if self._width:
            width = min(stride / self._speed, _MOST_GROWTH * self._width)
            if self._unseen and stride > noise:
                width = max(width, _LEAST_GROWTH * self._width)
        if width > self._patience and self._rung < self._top:
            self._rung, width = self._rung + 1, min(width / _GAIN_PER_RUNG, self._patience)
        elif width < self._shortest and self._rung:
            self._rung -= 1
        width = min(max(float(f"{width:.3g}"), self._shortest), pulser.longest)
        share = self._rung / max(self._top, 1)
        height = pulser.weakest + (pulser.strongest - pulser.weakest) * share
        return Pulse(self._mode, round(height, 9), width)

    def copy(self, faster: float = 1.0) -> "Pace":
        """For another gate, which is taken to be that much faster."""
        other = copy.copy(self)
        vars(other).update(_speed=self._speed * faster)
        return other

    def learn(self, pulse: Pulse, moved: float, noise: float) -> None:
        self._width, self._unseen = pulse.width, moved < noise
        self._speed = (max(moved, 0.0) + noise) / pulse.width


class Programmer:
    """Making one in a procedure's `check` tries all that it will ask of the bench."""

    def __init__(
        self, bench: Bench, target: float, tolerance: float, tunnel: bool | None = None
    ) -> None:
        """Unless told, it tunnels a single gate, and no array, all of whose cells that erases."""
        self.reader, self._target, self._tolerance = Reader(bench), target, tolerance
        self.reader.require_below_limit(target, tolerance)
        with bench.checking_only():
            self.reader.check()
        may_tunnel = bench.chip.array is None if tunnel is None else tunnel
        self._paces = {
            mode: Pace(bench, mode) for mode in DIRECTIONS if may_tunnel or mode == "inject"
        }

    def run(
        self,
        budget: int,
        record: Callable[[Pulse | None, Flag, Metered], None],
        resumed: bool = False,
    ) -> str:
        """Every reading is recorded. Gives why it stopped short of the target, if it did."""
        current = self.reader.read()
        if not resumed:
            record(None, "", current)
        for _ in range(budget):
            if self._has_arrived(current):
                return ""
            before, noise = logarithm(current)
            gap = math.log(self._target) - before
            mode: Direction = "inject" if current.value < self._target else "tunnel"
            if (pace := self._paces.get(mode)) is None:
                return "the current is too high, and only tunneling lowers it. Set tunnel=true."
            pulse = pace.choose(stride_for(abs(gap)), noise)
            try:
                flag = pace.pulser.fire(pulse.height, pulse.width)
            except Refused as refusal:  # How much dose it takes cannot be known beforehand.
                return f"the next pulse was refused: {refusal}"
            current = self.reader.read()
            record(pulse, flag, current)
            after, more_noise = logarithm(current)
            moved = after - before if mode == "inject" else before - after
            noise = math.hypot(noise, more_noise)
            pace.learn(pulse, moved, noise)
            if flag:
                return limited(mode, flag)
            if moved < -max(3 * noise, _WRONG_WAY):
                return f"the {mode} pulse moved the current the wrong way. Check the chip's modes."
            if pace.is_spent:
                return f"the strongest {mode} pulse does nothing. Check its wiring, and the die."
        if self._has_arrived(current):
            return ""
        return f"the budget of {budget} pulses is spent. Raise it, or widen the tolerance."

    def _has_arrived(self, current: Metered) -> bool:
        """Near enough for the whole interval to fit or, where it cannot, as near as is useful."""
        allowed = self._tolerance * self._target
        room = min(max(allowed - current.estimate("A").half_width, allowed / 10), allowed / 2)
        return abs(current.value - self._target) <= max(room, current.noise / 2)


def stride_for(gap: float) -> float:
    """The nearer the target, the better the last speed still holds."""
    return min(gap * max(0.95 - gap / 2, 0.7), _LONGEST_STRIDE)


def logarithm(current: Metered) -> tuple[float, float]:
    """With its noise. A current that the meter cannot tell from zero is known to an e-fold."""
    floor = max(2 * current.estimate("A").half_width, 1e-18)
    if current.value < floor:
        return math.log(floor), 1.0
    return math.log(current.value), max(current.noise / current.value, 1e-6)
