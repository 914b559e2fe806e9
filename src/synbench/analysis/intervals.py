"""Intervals for proportions, for means of correlated series, and for what is built from them."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.estimate import Z95, Estimate

_WINDOW_SHARES = np.geomspace(1 / 40, 1 / 5, 8)
# What the variance of a mean is worth, when windows of those lengths estimate it.
_WINDOW_FREEDOM = 10.0


@dataclass(frozen=True)
class Mean:
    value: float
    variance: float
    freedom: float
    """Degrees of freedom of `variance`."""

    def estimate(self, unit: str = "") -> Estimate:
        return Estimate.around(self.value, t95(self.freedom) * math.sqrt(self.variance), unit)


def t95(freedom: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def proportion(passed: int, sent: int) -> Estimate:
    """The share of independent trials that passed, with Wilson's interval."""
    # As scipy.stats.binomtest gives it, whose import would add 0.4 s to every run that counts.
    p, prior = passed / sent, Z95**2 / sent
    middle = (p + prior / 2) / (1 + prior)
    half_width = math.sqrt(prior * p * (1 - p) + prior**2 / 4) / (1 + prior)
    return Estimate(p, max(0.0, min(p, middle - half_width)), min(1.0, max(p, middle + half_width)))


def log_normal(value: float, log_error: float, unit: str = "") -> Estimate:
    """A positive value, from the standard error of its logarithm."""
    factor = math.exp(Z95 * log_error)
    return Estimate(value, value / factor, value * factor, unit)


def series_mean(series: Floats, control: Floats | None = None) -> Mean:
    """The mean of a stationary series, with a variance that allows for its correlation.

    The variance of a sum over L terms is a·L + b once L is past the correlation. In a depressing
    synapse b rivals a·L, so batch means, which count b once per batch, come out far too wide.
    Here a and b are fitted to sums over windows of several lengths.

    `control` is a series whose total was fixed by design. What follows it is no error of the mean.
    """
    count, mean = len(series), float(np.mean(series))
    lengths = np.unique(np.maximum(1, np.rint(_WINDOW_SHARES * count)).astype(int))
    total = _running_total(series)
    if control is not None:
        steered = _running_total(control)
        cause, effect = _window_sums(steered, lengths[0]), _window_sums(total, lengths[0])
        if (spread := float(cause @ cause)) > 0:
            total = total - steered * float(cause @ effect) / spread
    variances = np.array([np.mean(_window_sums(total, length) ** 2) for length in lengths])
    if len(lengths) < 2 or not variances.all():
        return Mean(mean, float(np.var(series)) / count, _WINDOW_FREEDOM)
    # Taking the mean out shrinks the growing part of a long window's variance.
    growth = lengths * (1 - lengths / count)
    slope, constant = np.polyfit(growth, variances, 1, w=1 / (variances * np.sqrt(lengths)))
    if constant < 0:
        slope, constant = np.mean(variances / growth), 0.0
    of_sum = max(slope * count + constant, float(variances.max()))
    return Mean(mean, float(of_sum) / count**2, _WINDOW_FREEDOM)


def weighted_sum(weights: Floats, means: list[Mean]) -> Mean:
    """Of independent means, with Satterthwaite's degrees of freedom."""
    parts = weights**2 * np.array([mean.variance for mean in means])
    doubt = float(np.sum(parts**2 / np.array([mean.freedom for mean in means])))
    variance = float(parts.sum())
    value = float(weights @ np.array([mean.value for mean in means]))
    return Mean(value, variance, variance**2 / doubt if doubt else math.inf)


def line_through(x: Floats, means: list[Mean]) -> tuple[Mean, Mean]:
    """Slope and intercept of the unweighted least-squares line, with the points' own errors."""
    slope_weights, intercept_weights = np.linalg.pinv(np.vander(x, 2))
    return weighted_sum(slope_weights, means), weighted_sum(intercept_weights, means)


def _running_total(series: Floats) -> Floats:
    return np.concatenate(([0.0], np.cumsum(series - np.mean(series))))


def _window_sums(total: Floats, length: int) -> Floats:
    return total[length:] - total[:-length]
