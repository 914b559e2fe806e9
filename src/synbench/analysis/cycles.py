"""Period and duty of a logic signal."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate


@dataclass(frozen=True)
class Cycles:
    count: int
    period: float = math.nan
    duty: float = math.nan


def whole_cycles(times: Floats, values: Floats, height: float) -> Cycles:
    """From the first rising edge to the last."""
    # Samples near the threshold are left out, so that noise on a slow edge makes no more edges.
    clear = np.abs(values - height / 2) > height / 4
    times, high = times[clear], values[clear] > height / 2
    changes = np.flatnonzero(high[1:] != high[:-1])
    edges, rising = (times[changes] + times[changes + 1]) / 2, high[changes + 1]
    edges = edges[int(np.argmax(rising)) :] if rising.any() else edges[:0]
    rises, falls = edges[::2], edges[1::2]
    if (count := len(rises) - 1) < 1:
        return Cycles(0)
    span = float(rises[-1] - rises[0])
    return Cycles(count, span / count, float(np.sum(falls[:count] - rises[:count])) / span)


def rounded_mean(values: Floats, step: float, unit: str = "") -> Estimate:
    """Of values that were rounded to `step` at random phases, and may all have come out alike."""
    count = len(values)
    of_scatter = t95(count - 1) * float(np.std(values, ddof=1)) / math.sqrt(count)
    return Estimate.around(float(np.mean(values)), max(of_scatter, 2 * step / count), unit)
