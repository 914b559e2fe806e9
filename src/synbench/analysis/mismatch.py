"""How much devices of one design differ, from a sample of them."""

import math

import numpy as np

from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate

_ENDS = np.array([0.975, 0.025])


def variation(sizes: Floats, noise: float) -> Estimate:
    """The coefficient of variation (CV) of positive sizes, each read with a deviation of `noise`.

    The value is that of the sample. The interval is for a design with a log-normal spread.
    """
    from scipy.special import chdtri

    freedom, blur = len(sizes) - 1, (noise / float(np.mean(sizes))) ** 2
    of_logs = np.var(np.log(sizes), ddof=1) * freedom / chdtri(freedom, 1 - _ENDS)
    squares = np.append(np.var(sizes, ddof=1) / np.mean(sizes) ** 2, np.expm1(of_logs))
    value, low, high = np.sqrt(np.maximum(squares - blur, 0.0)).tolist()
    return Estimate(value, min(low, value), max(high, value))


def variation_factor(sizes: Floats) -> float:
    """Within which the CV of four or more sizes is known, whatever their distribution."""
    count, away = len(sizes), sizes - sizes.mean()
    # How much each of them moves the logarithm of the CV.
    influence = away**2 / (2 * sizes.var(ddof=1)) - away / sizes.mean()
    error = math.sqrt(max(float(influence.var(ddof=1)), 0.5) / (count - 3))
    return math.exp(t95(count - 1) * error)


def variation_ratio(first: Estimate, second: Estimate) -> Estimate:
    """Of two independent CVs whose intervals lie above zero."""
    ratio = first.value / second.value
    below = math.hypot(math.log(first.value / first.low), math.log(second.high / second.value))
    above = math.hypot(math.log(first.high / first.value), math.log(second.value / second.low))
    return Estimate(ratio, ratio / math.exp(below), ratio * math.exp(above))
