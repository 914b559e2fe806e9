"""The pins' signals as straight lines between common times, which is what ngspice is fed."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.sim_backends.signals import Signal
from synbench.sim_backends.waves import MOST_BENDS

_PULSE_EDGE, _LEVEL_EDGE = 50e-9, 5e-6
"""Seconds that a pulse takes to rise, and a level to change. Both are assumed."""
_MOST_JUMPS = 100
_PARTS = 4
"""Into which the time between two bends is cut. In steps of 1/64 of its cycle, Gear's method takes
a sine for 0.3 % faster than it is, at any tolerance."""


def knots_of(
    signals: Sequence[Signal],
    present: Sequence[float],
    span: tuple[float, float],
    closest: float,
    has_switched: bool,
) -> tuple[Floats, NDArray[np.bool_], Floats]:
    """The times, which of them are corners, and a row of levels for each. They may end early.

    The levels start from `present`. No two times are nearer than `closest`.
    """
    (start, stop), edge = span, max(_PULSE_EDGE, 10 * closest)
    jumps = np.unique(np.concatenate([[], *(each.corners() for each in signals)]))
    jumps = jumps[(jumps > start - edge) & (jumps < stop)]
    if len(jumps) > _MOST_JUMPS:
        jumps, stop = jumps[:_MOST_JUMPS], float(jumps[_MOST_JUMPS])
    smooth = [each.bends(start, stop) for each in signals]
    stop = min([stop, *(float(each[-1]) for each in smooth if len(each) == MOST_BENDS)])
    smooth = [_finer(each, (start, stop)) for each in smooth]
    pairs = zip(signals, present, strict=True)
    gaps = np.array([_gap(each, level, start, closest) for each, level in pairs])
    slow = max(_LEVEL_EDGE, edge)
    changes = [start, start + slow] if has_switched or gaps.any() else []
    corners = np.unique(np.concatenate((jumps, jumps + edge, changes)))
    inner = np.union1d(corners, np.concatenate([[], *smooth]))
    inner = inner[(inner > start + closest) & (inner < stop - closest)]
    inner = inner[np.diff(inner, prepend=-math.inf) > closest]
    times = np.concatenate(([start], inner, [stop]))
    is_corner = np.isin(times, corners)
    is_corner[[0, -1]] = np.any(corners <= start + closest), False
    # Just before each knot, so that a pulse begins to rise at its time.
    levels = np.array([each.at(times - closest / 2) for each in signals], float)
    levels = levels.reshape(len(signals), len(times)).T
    levels += np.outer(np.clip((start + slow - times) / slow, 0, 1), gaps)
    levels[0] = present
    return times, is_corner, levels


def _finer(bends: Floats, span: tuple[float, float]) -> Floats:
    if not len(bends):
        return bends
    ends = np.concatenate(([span[0]], bends, [span[1]]))
    return np.linspace(ends[:-1], ends[1:], _PARTS, endpoint=False).ravel()


def _gap(signal: Signal, level: float, time: float, moment: float) -> float:
    """How far `level` is off the signal, unless its slope or one of its edges accounts for that."""
    soon, later = signal.at(time + moment * np.array([1.0, 5.0]))
    is_at_edge = np.any(np.abs(signal.corners() - time) < _PULSE_EDGE + moment)
    return 0.0 if is_at_edge or abs(soon - level) <= abs(later - soon) else float(level - soon)
