"""The time constant with which a response goes back to rest."""

import numpy as np

from synbench.analysis.fitting import fit_curve
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate

_TAIL = (0.5, 0.03)
"""The part that is fitted, as shares of the response's size."""
_KNEE = 0.85
_RATIOS = (1.1, 1.4, 1.8, 2.5, 4.0, 8.0)
_FEWEST = 4


def tail_tau(times: Floats, shares: Floats) -> Estimate | None:
    """`shares` fall from about 1 to 0. The interval also holds what other fits of it give."""
    if not len(below := np.flatnonzero(shares < _TAIL[0])):
        return None
    ends = np.flatnonzero(shares[below[0] :] < _TAIL[1])
    if not len(ends):
        return None
    part = slice(below[0], below[0] + max(ends[0] + 1, _FEWEST))
    t, v = times[part] - times[below[0]], shares[part]
    if len(t) < _FEWEST or ends[0] < 2 or not (whole := _fit(t, v)):
        return None
    halves = zip(np.array_split(t, 2), np.array_split(v, 2), strict=True)
    others = [each.value for half in halves if len(t) >= 2 * _FEWEST and (each := _fit(*half))]
    if slower := _slower_of_two(times[: part.stop], shares[: part.stop]):
        others += [slower.low, slower.high]
    return whole.widened(max((abs(each - whole.value) for each in others), default=0.0))


def _slower_of_two(times: Floats, shares: Floats) -> Estimate | None:
    """If a second pole shows, such as a membrane's behind a synapse. It slows the tail."""
    first = int(np.argmax(shares < _KNEE))
    t, v = times[first:] - times[first], shares[first:]
    if len(t) < 5 * _FEWEST:
        return None
    rates = np.geomspace(1.5, 12, 90) / t[-1]

    def left_over(*each: float) -> float:
        design = np.exp(-np.outer(t, each))
        return float(np.sum((design @ np.linalg.solve(design.T @ design, design.T @ v) - v) ** 2))

    of_two = np.array([min(left_over(r, r * ratio) for ratio in _RATIOS) for r in rates])
    noise = of_two.min() / (len(t) - 4)
    if min(map(left_over, rates)) - of_two.min() < 16 * noise:
        return None
    taus = 1 / rates[of_two <= of_two.min() + 4 * noise]
    return Estimate(float(1 / rates[of_two.argmin()]), float(taus.min()), float(taus.max()), "s")


def _fit(times: Floats, values: Floats) -> Estimate | None:
    def decay(t: Floats, height: float, rate: float) -> Floats:
        return np.asarray(height * np.exp(-np.clip(rate * t, -50, 50)))

    try:
        span = float(np.ptp(times))
        rate = fit_curve(decay, times - times[0], values, height=values[0], rate=2 / span)["rate"]
    except Refused:
        return None
    return Estimate(1 / rate.value, 1 / rate.high, 1 / rate.low, "s") if rate.low > 0 else None
