"""Mains hum in yes-or-no outcomes, where it shows only as a rhythm in what a fit leaves over.

The mains are never exact, and the time between two captures is not known to a millisecond. So each
piece of a few seconds gets a frequency and a phase of its own.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Bits, Floats, Integers

_LONGEST_PIECE = 12.0
_FARTHEST = 0.4
"""In hertz, from the nominal frequency."""
_STEADY = 0.015
"""In hertz: how far the mains moves in a few minutes."""
_BIN = 0.1
_HARMONICS = (1, 2, 3)
_SURE = 4.0
"""Standard deviations."""
_OFFSETS = np.linspace(-_FARTHEST, _FARTHEST, 65)


@dataclass(frozen=True, eq=False)
class OutcomeHum:
    values: Floats
    """At each trial."""
    amplitudes: dict[float, float]
    """By nominal frequency, for the lines that stand out."""

    @property
    def variance(self) -> float:
        return sum(each**2 for each in self.amplitudes.values()) / 2


def find_hum(
    times: Floats, trains: Integers, pulls: Floats, weights: Floats, mains: Sequence[float]
) -> OutcomeHum:
    """`times` start anew in each train. `pulls` and `weights` are those of a fit without hum."""
    from scipy.special import chdtrc, ndtr

    parts = np.ceil(np.maximum(_by_group(np.maximum, times, trains), _BIN) / _LONGEST_PIECE)
    length = (_by_group(np.maximum, times, trains) / parts + _BIN)[trains]
    piece = (np.cumsum(parts) - parts).astype(int)[trains] + (times // length).astype(int)
    times, pieces = times % length, int(parts.sum())
    bins = int(times.max() / _BIN) + 1
    cell = piece * bins + (times / _BIN).astype(int)
    turns = np.exp(-2j * np.pi * np.outer((np.arange(bins) + 0.5) * _BIN, _OFFSETS))
    known = np.bincount(piece, weights, pieces)[:, None] + 1e-9

    def sums(phases: Floats, sizes: Floats) -> Floats:
        real, imaginary = (
            np.bincount(cell, sizes * part(phases.astype(np.float32)), pieces * bins)
            for part in (np.cos, np.sin)
        )
        return (real - 1j * imaginary).reshape(pieces, bins)

    values = np.zeros(len(times))
    amplitudes: dict[float, float] = {}
    for nominal in mains:
        for harmonic in _HARMONICS:
            phases = 2 * np.pi * nominal * harmonic * times
            seen = sums(phases, pulls - weights * values) @ turns
            # A rate that divides the frequency sees the hum as a wandering offset, and no rhythm.
            seen[np.abs(sums(phases, weights).sum(axis=1)) > known[:, 0] / 2] = 0
            # A rate that divides twice the frequency sees the hum beside its mirror image.
            mirror = 0.95 * sums(2 * phases, weights) @ turns**2
            phasors = 2 * (known * seen - mirror * seen.conj()) / (known**2 - np.abs(mirror) ** 2)
            powers = (phasors * seen.conj()).real
            if chdtrc(2 * pieces, powers.sum(axis=0).max()) > ndtr(-_SURE):
                break  # Without the line itself, there are no harmonics.
            # Weak pieces lean on the frequency that all of them favour.
            common = _OFFSETS[powers.sum(axis=0).argmax()]
            best = (powers - ((_OFFSETS - common) / _STEADY) ** 2).argmax(axis=1)
            rows = np.arange(pieces)
            power = np.maximum(powers[rows, best], 1e-9)
            size = math.sqrt(2 * max(float(power.sum()) - 2 * pieces, 0.0) / known.sum())
            if harmonic > 1 and size < amplitudes[nominal] ** 2:
                break  # The bend of the curve makes that much of a pure sine.
            angles = (
                2 * np.pi * _OFFSETS[best][piece] * times + np.angle(phasors[rows, best])[piece]
            )
            values += size * (power / (1 + power))[piece] * np.cos(phases + angles)
            amplitudes[nominal * harmonic] = size
    return OutcomeHum(values, amplitudes)


def hum_in_share(trains: Sequence[tuple[Floats, Bits]], mains: Sequence[float]) -> OutcomeHum:
    """In the share that passes, for the times and outcomes of trains that have a steady p."""
    times = np.concatenate([times - times[0] for times, _ in trains])
    sizes = [len(passed) for _, passed in trains]
    left = np.concatenate([passed - passed.mean() for _, passed in trains])
    usual = max(float(left.var()), 1e-9)
    numbers = np.repeat(np.arange(len(trains)), sizes)
    return find_hum(times, numbers, left / usual, np.full(len(left), 1 / usual), mains)


def _by_group(reduce: np.ufunc, values: Floats, groups: Integers) -> Floats:
    reduced: Floats = reduce.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))
    return reduced
