"""A current-mirror integrator under a regular train, after Chicca, Indiveri and Douglas (2003).

The inverse of its current relaxes exponentially within a pulse (their equation 1), and grows in a
straight line between pulses (their equation 2). Times count from the first pulse's onset.
"""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.covariance import covariance95
from synbench.analysis.fitting import mean
from synbench.core.arrays import Bits, Floats
from synbench.core.estimate import Z95, Estimate
from synbench.core.trains import Burst

_FEWEST = 4
"""Readings within a pulse that show its course."""
_STEADY = 3
_SHARE = 0.003
"""By which a reading is taken to err beside its noise, so that the largest do not rule the fit."""
_CLEAR = 100.0
"""Only a reading of so many times the noise counts for a misfit."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Of a current that the pulses raise. Those before time zero hold the meter's offset."""

    times: Floats
    values: Floats
    window: float
    """For which each was averaged."""
    slack: float
    """By which the train may be early or late."""

    @property
    def noise(self) -> float:
        nulls = self.values[self.times < 0]
        return max(float(nulls.std(ddof=1)), 1e-6 * float(np.ptp(self.values)))


@dataclass(frozen=True, eq=False)
class Integrator:
    results: dict[str, Estimate]
    fitted: Floats
    """The parameters of `course`."""
    left: Floats
    """What the fit leaves of each reading, and NaN for one that an edge fell into."""
    unsettled: float
    """The share by which the current still grew over the last periods."""


def course(times: Floats, train: Burst, fitted: Floats) -> Floats:
    """What a meter shows. Without a sixth parameter, the final current follows from the others."""
    (capacity, exponent, start), (offset, shift) = np.exp(fitted[:3]), fitted[3:5]
    final = math.exp(fitted[5]) if len(fitted) > 5 else capacity * exponent / train.width

    def inverse(at_onset: Floats | float, age: Floats | float) -> Floats:
        within = np.minimum(age, train.width)
        kept = np.exp(-exponent * within / train.width)
        return np.asarray(kept * at_onset + (1 - kept) / final + (age - within) / capacity)

    at_onsets = [1 / start]
    for _ in range(train.count - 1):
        at_onsets.append(float(inverse(at_onsets[-1], train.period)))
    since = np.maximum(times - shift, 0.0)
    pulse = np.minimum(since // train.period, train.count - 1).astype(int)
    return np.asarray(
        offset + 1 / inverse(np.array(at_onsets)[pulse], since - pulse * train.period)
    )


def fit_integrator(readings: Readings, train: Burst) -> Integrator | None:
    """None if the current does not fall between the pulses."""
    from scipy.optimize import least_squares

    times, values, noise = readings.times, readings.values, readings.noise
    null, margin = float(values[times < 0].mean()), readings.window / 2 + 2 * readings.slack
    rising = _between(times, train, margin, train.width - margin)
    falling = _between(times, train, train.width + margin, train.period - margin)
    used, is_long = rising | falling | (times < 0), rising.sum() >= _FEWEST * train.count
    if not (gaps := _steady_gaps(readings, train, falling, null, 0.0)).size:
        return None
    low, high = gaps.mean(axis=0)
    if not 0 < low < high:
        return None
    # The parameters are scaled to the noise and the slack, since the solver wants sizes near one.
    scales = np.array([1, 1, 1, noise, readings.slack, 1][: 5 + is_long])
    errors = np.hypot(noise, _SHARE * (values - null))
    nodes = readings.window / math.sqrt(12) * np.array([[-1], [1]])

    def left_by(scaled: Floats) -> Floats:
        return np.asarray(values - course(times + nodes, train, scaled * scales).mean(axis=0))

    def misses(scaled: Floats) -> Floats:
        return np.append((left_by(scaled) / errors)[used], scaled[4])

    capacity = (train.period - train.width) / (1 / low - 1 / high)
    logs = np.log([capacity, math.log(high / low), 1.0, 1.0, 1.0, 1.2 * high])[: len(scales)]
    tries = []
    for start in (low / 3, low / 1000):
        logs[2:5] = math.log(start), null / noise, 0.0
        reach = np.array([10, 5, 25, np.inf, 3, 10])[: len(scales)]
        tries.append(least_squares(misses, logs, bounds=(logs - reach, logs + reach)))
    fit = min(tries, key=lambda each: each.cost)
    found, left = fit.x * scales, np.where(used, left_by(fit.x), np.nan)
    doubts = np.sqrt(np.diag(covariance95(np.asarray(fit.jac), fit.fun))) * scales
    named = [("capacity", 0, "C"), ("exponent", 1, ""), ("final", 5, "A")][: 2 + is_long]
    results = {name: _from_log(found[n], doubts[n], unit) for name, n, unit in named}
    exponent = results["exponent"]
    results["growth"] = Estimate(*np.exp([exponent.value, exponent.low, exponent.high]).tolist())

    def gaps_at(offset: float = 0.0, shift: float = 0.0) -> Floats:
        return _steady_gaps(readings, train, falling, found[3] + offset, found[4] + shift)

    if not (gaps := gaps_at()).size:
        return None
    moved = gaps_at(offset=doubts[3]), gaps_at(shift=max(doubts[4], readings.slack))
    shared = np.hypot.reduce([(e - gaps).mean(axis=0) if e.size else [np.inf] * 2 for e in moved])
    for name, each, doubt in zip(("low", "high"), gaps.T, shared, strict=True):
        results[name] = mean(each, "A").widened(float(doubt))
    sizes = values - found[3]
    for name, part in (("rise_misfit", rising & is_long), ("decay_misfit", falling)):
        if (clear := part & (sizes > _CLEAR * noise)).sum() >= 2 * _FEWEST:
            results[name] = _misfit(left[clear] / sizes[clear], noise / sizes[clear])
    settled = course(train.duration + np.array([0, -_STEADY * train.period]) - margin, train, found)
    return Integrator(results, found, left, float((settled[0] - settled[1]) / low))


def _between(times: Floats, train: Burst, earliest: float, latest: float) -> Bits:
    ages = times % train.period
    return np.asarray((times > 0) & (times < train.duration) & (ages > earliest) & (ages < latest))


def _steady_gaps(
    readings: Readings, train: Burst, falling: Bits, offset: float, shift: float
) -> Floats:
    """For each of the last gaps, the current at its end and at its start, by equation 2 alone."""
    ends = []
    for onset in train.onsets[-_STEADY:]:
        own = falling & (readings.times > onset) & (readings.times < onset + train.period)
        sizes, ages = readings.values[own] - offset, readings.times[own] - shift - onset
        if len(sizes) < _FEWEST or sizes.min() <= 0:
            return np.empty(0)
        line = np.polyfit(ages, 1 / sizes, 1, w=sizes**2 / np.hypot(readings.noise, _SHARE * sizes))
        # The mean of 1/t over a reading is a little more than its value in the middle.
        sizes = sizes / (1 + (line[0] * readings.window * sizes) ** 2 / 12)
        line = np.polyfit(ages, 1 / sizes, 1, w=sizes**2 / np.hypot(readings.noise, _SHARE * sizes))
        ends.append(1 / np.polyval(line, [train.period, train.width]))
    return np.array(ends)


def _from_log(value: float, doubt: float, unit: str) -> Estimate:
    middle, factor = math.exp(value), math.exp(min(doubt, 5.0))
    return Estimate(middle, middle / factor, middle * factor, unit)


def _misfit(shares: Floats, noises: Floats) -> Estimate:
    """The rms of the shares. Its interval reaches down to what is left without the noise."""
    square, of_noise = float(np.mean(shares**2)), float(np.mean(noises**2))
    spread = Z95 * math.sqrt(2 / len(shares))
    # A few nulls tell the noise only to within a factor.
    least = max(square * (1 - spread) - 3 * of_noise, 0.0)
    return Estimate(*np.sqrt([square, least, square * (1 + spread)]).tolist())
