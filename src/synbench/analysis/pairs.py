"""Ratios of how often the two spikes of a pair pass, over independent pairs."""

import math

from synbench.analysis.intervals import log_normal
from synbench.core.arrays import Bits
from synbench.core.estimate import Estimate


def paired_ratio(first: Bits, second: Bits) -> Estimate:
    """p of the second over p of the first. Only pairs whose outcomes differ add to its error."""
    early, late = int(first.sum()), int(second.sum())
    return log_normal(late / early, math.sqrt((first != second).sum() / (early * late)))


def ratio_after_failure(first: Bits, second: Bits) -> Estimate:
    """The same, counting the second only where the first failed and so left no depression."""
    early, late = float(first.mean()), float(second[~first].mean())
    variance = (1 - early) / first.sum() + (1 - late) / second[~first].sum()
    return log_normal(late / early, math.sqrt(variance))
