"""The size and the spectrum of the noise in a trace."""

import math

import numpy as np

from synbench.analysis.fitting import mean
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate

_BLOCKS = 16
_BANDS_PER_DECADE = 10


def rms_above(values: Floats, interval: float, lowest: float) -> Estimate:
    """Of all that is faster than `lowest` hertz, with an interval from how parts of it differ."""
    terms = np.fft.rfft(values)
    terms[np.fft.rfftfreq(len(values), interval) < lowest] = 0
    blocks = np.array_split(np.fft.irfft(terms, len(values)), _BLOCKS)
    power = mean([float(np.mean(block**2)) for block in blocks])
    return Estimate(math.sqrt(power.value), math.sqrt(max(power.low, 0.0)), math.sqrt(power.high))


def density(values: Floats, interval: float, lowest: float) -> Floats:
    """Rows of a band's middle, its density per √Hz, and the ends of that one's interval."""
    from scipy.special import chdtri

    window = np.hanning(len(values))
    powers = 2 * interval * np.abs(np.fft.rfft(values * window)) ** 2 / np.sum(window**2)
    frequencies = np.fft.rfftfreq(len(values), interval)
    kept = frequencies >= lowest
    bands = (_BANDS_PER_DECADE * np.log10(frequencies[kept] / lowest)).astype(int)
    _, bands, counts = np.unique(bands, return_inverse=True, return_counts=True)
    middles, means = (np.bincount(bands, each[kept]) / counts for each in (frequencies, powers))
    freedom = np.maximum(counts, 2)  # Two for each term, of which the window wastes half.
    ends = [means * freedom / chdtri(freedom, share) for share in (0.025, 0.975)]
    return np.column_stack([middles, *np.sqrt([means, *ends])])
