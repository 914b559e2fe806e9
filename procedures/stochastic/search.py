"""Finding where, and how wide, the transition from p = 0 to p = 1 is."""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from synbench.analysis.transition import Transition, fit_transition
from synbench.bench.bench import Bench
from synbench.core.trains import Burst
from synbench.procedures.procedure import Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.stochastic.spike_counting import CHIP, SpikeCounter

STUCK = (
    "the die is stuck: no level of voff brings p through one half. Run fg-erase and fg-program "
    "first; if no spike ever passes, check ibias, the pulse width and the probe on tran."
)

Count = Callable[[float, int], int]
"""Sends a number of spikes at a level of `voff`, and tells how many passed."""

# Through the usual divider this keeps an SMU below the 42 V at which it wants an interlock.
_FARTHEST = 0.4
_FIRST_STEP = 1e-3
_FINEST_STEP = 1e-6
_GLANCE = 100
_CLOSER = 250
_INNER, _OUTER = 1.0, 2.2
"""In δ. Under depression, most spikes pass from about the outer distance."""

TRUSTED = 10e-3
"""How far from μ the model holds."""


class UndepressedProcedure(Procedure):
    """With depression off, spikes are independent and their rate only costs time."""

    chip = CHIP

    rate: Annotated[float, Setting("Hz", "spike rate", 1, 1e5)] = 2000.0
    width: Annotated[float, Setting("s", "pulse width", 1e-6, 0.1)] = 100e-6

    def check(self, bench: Bench) -> None:
        bench.set({"std_enable": "low", "voff": _FIRST_STEP})
        SpikeCounter(bench, None, self.width).check(Burst(1, 1 / self.rate, self.width))


def search_limit(bench: Bench) -> float:
    return min(_FARTHEST, *map(abs, bench.pins["voff"].reach))


def find_transition(
    count: Count, limit: float, guess: float = 0.0, rough: bool = False
) -> Transition | None:
    """Good to about a tenth of its width, or a fifth if `rough`.

    None if p does not cross one half within ±`limit`.
    """
    seen: list[tuple[float, int, int]] = []

    def p_at(level: float, spikes: int = _GLANCE) -> float:
        level = min(max(level, -limit), limit)
        seen.append((level, count(level, spikes), spikes))
        return seen[-1][1] / spikes

    middle = _find_middle(p_at, limit, min(max(guess, -limit), limit))
    if middle is None:
        return None
    half_width = 2 * _FIRST_STEP
    for _ in range(20):
        rise = p_at(middle + half_width) - p_at(middle - half_width)
        if 0.45 <= rise <= 0.92:
            break
        half_width *= 1.7 if rise < 0.45 else 0.45

    def fitted() -> Transition | None:
        levels, passed, sent = np.array(seen, float).T
        near = np.abs(levels - middle) <= 3 * half_width
        return fit_transition(levels[near], passed[near], sent[near])

    if rough and (found := fitted()):
        return found
    for share in (-1.2, 0.4, -0.4, 1.2):
        p_at(middle + share * half_width, _CLOSER)
    return fitted()


def trace_curve(count: Count, offset: float, delta: float, spikes: int) -> tuple[float, float]:
    """Count `spikes` over the middle and the tails of a rough curve. Gives a better μ and δ."""
    seen: list[tuple[float, int, int]] = []
    for distance in (_INNER, -_OUTER):
        apart = math.copysign(min(abs(distance) * delta, 0.9 * TRUSTED), distance)
        for level in (offset + apart, offset - apart):
            seen.append((level, count(level, spikes // 4), spikes // 4))
        if found := fit_transition(*np.array(seen, float).T):
            offset, delta = found.offset.value, found.width.value
    return offset, delta


def _find_middle(p_at: Callable[[float], float], limit: float, level: float) -> float | None:
    """Stride away from `level` until p crosses over, then bisect."""
    below, above, stride = None, None, _FIRST_STEP
    while not 0.25 <= (p := p_at(level)) <= 0.75:
        below, above = (level, above) if p < 0.5 else (below, level)
        if below is not None and above is not None:
            if above - below < _FINEST_STEP:
                break
            level = (below + above) / 2
        elif level == (limit if above is None else -limit):
            return None
        else:
            level = min(max(level + (stride if above is None else -stride), -limit), limit)
            stride *= 3
    return level
