"""The laws of the stochastic synapse's decisions, and the mean outcomes that follow from them.

The depression is a Markov chain. Solved on a grid, it gives true values free of sampling error.
"""

import math
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats, Integers

LOGISTIC_SCALE = 0.5995
"""In δ. A logistic curve of this scale passes 16 % and 84 % where the error function does."""
_GRID = 240
_SPIKES_AT_ONCE = 128
_GONE = 14.0
"""In τ."""


def chance(margins: Floats, logistic: float) -> Floats:
    """Of passing, for margins in δ."""
    from scipy.special import expit, ndtr

    p: Floats = ndtr(margins)
    return p + logistic * (expit(margins / LOGISTIC_SCALE) - p) if logistic else p


@dataclass(frozen=True)
class Chain:
    """Voltages are in δ. `curvature` is the c of dd/dt = −(1 − exp(−c·d)) / (c·τ)."""

    drive: float
    dv: float
    tau: float
    curvature: float = 0.0
    memory: float = 0.0
    logistic: float = 0.0
    df: float = 0.0
    tau_f: float = 1.0

    def steady(self, rate: float) -> tuple[float, float]:
        """p and A(1) of a regular train, from the depression that each pass leaves."""
        drive = self.drive + self.df / math.expm1(min(1 / rate / self.tau_f, 700))
        levels, places = self._levels(drive), np.arange(_GRID)[:, None] * _GRID
        moves, waiting, waits = np.zeros(_GRID**2), np.ones(_GRID), np.zeros(_GRID)
        again = chance(drive + self.memory - self._decayed(levels, 1 / rate), self.logistic)
        for first in range(1, math.ceil(_GONE * self.tau * rate) + 2, _SPIKES_AT_ONCE):
            met = self._decayed(levels[:, None], (first + np.arange(_SPIKES_AT_ONCE)) / rate)
            passes = chance(drive - self.memory - met, self.logistic)
            if first == 1:
                passes[:, 0] = again
            reached = np.cumprod(np.column_stack((waiting, 1 - passes)), axis=1)
            waits, waiting = waits + reached[:, :-1].sum(axis=1), reached[:, -1]
            moves += _shared(places, (met + self.dv) / levels[1], reached[:, :-1] * passes, _GRID)
            if waiting.max() < 1e-9:
                break
        # What still waits has recovered.
        waits += waiting / np.maximum(passes[:, -1], 1e-300)
        moves += _shared(places, (met[:, -1:] + self.dv) / levels[1], waiting[:, None], _GRID)
        balance = moves.reshape(_GRID, _GRID).T - (1 + 1e-10) * np.eye(_GRID)
        density = np.linalg.solve(balance, np.full(_GRID, -1e-10 / _GRID))
        p = float(density.sum() / (density @ waits))
        return p, p * float(density @ again / density.sum()) - p**2

    def course(self, spikes: int, period: float, rest: float) -> tuple[Floats, Floats]:
        """Along a train that is repeated: p of each spike, and its p if the one before failed."""
        gaps = np.tile(np.append(np.full(spikes - 1, period), rest), 3)
        lifts = [0.0]
        for gap in gaps[:-1].tolist():
            lifts.append((lifts[-1] + self.df) * math.exp(-gap / self.tau_f))
        levels, at_zero = self._levels(self.drive + max(lifts)), np.zeros(1, int)
        failed: Floats = np.eye(1, _GRID)[0]
        passed, course = 0 * failed, []
        for gap, lift in zip(gaps.tolist(), lifts, strict=True):
            after_failure, after_pass = (
                density * chance(self.drive + lift + memory - levels, self.logistic)
                for density, memory in ((failed, -self.memory), (passed, self.memory))
            )
            passing = after_failure + after_pass
            course.append((passing.sum(), after_failure.sum() / max(failed.sum(), 1e-300)))
            failed, passed = (
                _shared(at_zero, self._decayed(levels + jump, gap) / levels[1], density, 1)
                for jump, density in ((0.0, failed + passed - passing), (self.dv, passing))
            )
        p, after_failure = np.array(course[-spikes:]).T
        return p, after_failure

    def _levels(self, drive: float) -> Floats:
        return np.linspace(0, max(drive, 0) + 6 + self.dv, _GRID)

    def _decayed(self, depression: Floats, seconds: Floats | float) -> Floats:
        bend = self.curvature or 1e-9
        left: Floats = np.log1p(np.expm1(bend * depression) * np.exp(-seconds / self.tau)) / bend
        return left


def _shared(firsts: Integers, places: Floats, chances: Floats, rows: int) -> Floats:
    """Each chance, shared between the two grid points around its place."""
    places = np.minimum(places, _GRID - 1.001)
    below, share = (firsts + places.astype(int)).ravel(), (places % 1 * chances).ravel()
    size = rows * _GRID
    lower = np.bincount(below, chances.ravel() - share, size)
    return np.asarray(lower + np.bincount(below + 1, share, size), float)
