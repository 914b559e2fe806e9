"""Autocorrelation and spectrum of a sequence of passed and failed spikes."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import proportion, series_mean
from synbench.core.arrays import Bits, Floats
from synbench.core.estimate import Z95, Estimate

# Shorter segments would flatten the peak at the rate of passed spikes.
_LONGEST_SEGMENT = 500
_SEGMENTS_PER_RECORD = 10
_DOUBT_OF_HUM = 0.4
"""The correction for hum is of first order, and depression bends it by about this share."""


@dataclass(frozen=True)
class Spectrum:
    """Power over the sequence's variance, so that independent spikes give 1 throughout."""

    frequency: Floats
    power: Floats
    low: Floats
    high: Floats


def autocorrelation(trains: list[Bits], lag: int, hum: Floats | None = None) -> Estimate:
    """A(n) = E[s(k)·s(k+n)] − E[s]². No pair spans two trains.

    `hum` is what the mains added to the chance of each spike, and is taken out.
    """
    p = float(np.concatenate(trains).mean())
    if p > 0.5:  # Failures have the same A(n), and then it is their pairs that are rare.
        return autocorrelation([~train for train in trains], lag, hum)
    early = np.concatenate([train[: len(train) - lag] for train in trains]).astype(float)
    late = np.concatenate([train[lag:] for train in trains]).astype(float)
    # Each pair's influence on the estimate, the error of p included.
    influence = series_mean(early * late - p * (early + late))
    half_width = influence.estimate().half_width
    # Under strong depression few pairs pass, or none, and their own scatter understates their
    # error. So that part of the interval is exchanged for Wilson's, where that is wider.
    both = proportion(int(early @ late), len(early))
    others = half_width**2 - Z95**2 * both.value * (1 - both.value) / len(early)
    below, above = (
        math.sqrt(max(others + (end - both.value) ** 2, half_width**2))
        for end in (both.low, both.high)
    )
    value = both.value - p**2
    if hum is None or not lag or not hum.any():
        return Estimate(value, value - below, value + above)
    # Hum scales the chance of each spike of a pair, so its share goes with how many pairs pass.
    share = float(hum[lag:] @ hum[:-lag]) / (len(hum) - lag) / p**2
    excess = both.value * share / (1 + share) if share > -0.9 else share * p**2
    value -= excess
    blur = abs(value) * float(np.mean(hum**2)) / p**2
    doubt = math.hypot(_DOUBT_OF_HUM * excess * (1 - both.value / p**2), _DOUBT_OF_HUM * blur)
    return Estimate(value, value - below, value + above).widened(doubt)


def spectrum(trains: list[Bits], rate: float) -> Spectrum:
    """Welch's method, with Hann windows that overlap by half."""
    from scipy.special import chdtri

    bits = np.concatenate(trains)
    length = min(_LONGEST_SEGMENT, len(bits) // _SEGMENTS_PER_RECORD, *map(len, trains)) // 2 * 2
    window = np.hanning(length + 1)[:-1]
    segments = np.concatenate(
        [np.lib.stride_tricks.sliding_window_view(t, length)[:: length // 2] for t in trains]
    )
    power = np.mean(np.abs(np.fft.rfft((segments - bits.mean()) * window)) ** 2, axis=0)[1:]
    power /= bits.var() * np.sum(window**2)
    freedom = np.full(len(power), 2 * len(segments) * 18 / 19)
    freedom[-1] /= 2  # The highest bin is real.
    return Spectrum(
        np.fft.rfftfreq(length, 1 / rate)[1:],
        power,
        power * freedom / chdtri(freedom, 0.025),
        power * freedom / chdtri(freedom, 0.975),
    )
