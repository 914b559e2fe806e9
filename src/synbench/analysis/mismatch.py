"""How much devices of one design differ, from a sample of them. Their spread is log-normal."""

import math

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate

_ENDS = np.array([0.975, 0.025])


def variation(sizes: Floats, noise: float) -> Estimate:
    """The coefficient of variation (CV) of positive sizes, each read with a deviation of `noise`.

    The value is that of the sample. The interval is for the design, of which it is only a sample.
    """
    from scipy.special import chdtri

    freedom, blur = len(sizes) - 1, (noise / float(np.mean(sizes))) ** 2
    of_logs = np.var(np.log(sizes), ddof=1) * freedom / chdtri(freedom, 1 - _ENDS)
    squares = np.append(np.var(sizes, ddof=1) / np.mean(sizes) ** 2, np.expm1(of_logs))
    value, low, high = np.sqrt(np.maximum(squares - blur, 0.0)).tolist()
    return Estimate(value, min(low, value), max(high, value))


def variation_ratio(first: Estimate, second: Estimate) -> Estimate:
    """Of two independent CVs whose intervals lie above zero."""
    ratio = first.value / second.value
    below = math.hypot(math.log(first.value / first.low), math.log(second.high / second.value))
    above = math.hypot(math.log(first.high / first.value), math.log(second.value / second.low))
    return Estimate(ratio, ratio / math.exp(below), ratio * math.exp(above))
