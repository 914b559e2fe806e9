"""Hot-electron injection: a floating-gate pFET's current against the time it was injected for.

With a gate drive w, the current is I = Is·ln²(1 + exp(κ·w/2U_T)), and injection raises the drive
at dw/dt = R·(I/Is)·exp(−w/Vinj). The curve does not show κ: R and Vinj scale with the one given.
"""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.covariance import covariance95
from synbench.analysis.subthreshold import VOLTS_PER_KELVIN
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate

_LEAST_POINTS = 8
_MOST_POINTS = 100_000
_UNITS = ("A", "V/s", "V", "A")


@dataclass(frozen=True, eq=False)
class Injection:
    specific_current: Estimate
    rate: Estimate
    vinj: Estimate
    start: Estimate
    """The current at the first time."""
    rms: float
    """Of ln(fitted / measured): 0.16 is 16 %."""
    worst: float
    """The largest factor between fitted and measured."""
    decades: float
    times: Floats
    fitted: Floats
    """|I| at `times`, which are close enough to draw a smooth curve."""
    problem: str = ""
    """Why the data cannot say. Where no fit was possible, the estimates are NaN."""


def fit_injection(
    times: Floats, current: Floats, *, kappa: float = 0.7, temperature: float = 300.0
) -> Injection:
    """Least squares on the logarithm of the current, which may have either sign."""
    from scipy.optimize import least_squares

    times, current = np.asarray(times, float), np.asarray(current, float)
    if times.shape != current.shape or times.ndim != 1:
        raise Refused("the times and the currents must be two lists of one length.")
    if not (0 < kappa <= 1 and 0 < temperature < 1000):
        raise Refused("κ must lie between 0 and 1, and the temperature be in kelvin.")
    known = np.isfinite(times) & np.isfinite(current)
    times, current = times[known], current[known]
    current = current * np.sign(current.sum())
    order = np.flatnonzero(current > 0)
    order = order[np.argsort(times[order], kind="stable")][:: len(order) // _MOST_POINTS + 1]
    times, logs = times[order], np.log(current[order])
    if len(np.unique(times)) < _LEAST_POINTS:
        return _inconclusive(f"the fit needs currents at {_LEAST_POINTS} different times.")
    decades = float(np.ptp(logs)) / math.log(10)
    if logs[-3:].mean() - logs[:3].mean() < math.log(2):
        return _inconclusive("the current does not even double. Inject for longer.", decades)

    duration = times[-1] - times[0]
    elapsed, top = (times - times[0]) / duration, float(logs.max())

    def misses(trial: Floats) -> Floats:
        return np.asarray(_log_current(elapsed, trial, top) - logs)

    centre = np.array([top, 0, 0, logs[0]])
    bounds = (centre - [10, 40, 4, 5], centre + np.array([10, 40, 6, 5]))
    halfway = max(elapsed[np.argmax(logs > (logs[0] + top) / 2)], elapsed[elapsed > 0][0])
    fits = []
    for specific in (top - 4, top - 2, top + 1):
        # Far below Is the drive runs away after about 1 / (its first speed).
        rate = -0.3 * (logs[0] - specific) - math.log(halfway)
        guess = np.clip([specific, rate, -0.3, logs[0]], bounds[0] + 1, bounds[1] - 1)
        fits.append(least_squares(misses, guess, bounds=bounds, max_nfev=100))
    fit = min(fits, key=lambda trial: trial.cost)

    volts = 2 * VOLTS_PER_KELVIN * temperature / kappa
    values = fit.x + np.log([1, volts / duration, volts, 1])
    half_widths = np.minimum(np.sqrt(np.diag(covariance95(np.asarray(fit.jac), fit.fun))), 100)
    specific_current, speed, vinj, start = (
        Estimate(math.exp(value), math.exp(value - half_width), math.exp(value + half_width), unit)
        for value, half_width, unit in zip(values, half_widths, _UNITS, strict=True)
    )
    rms = float(np.sqrt(np.mean(fit.fun**2)))
    problem = ""
    if rms > 0.5:
        problem = f"the law misses the curve by {rms:.0%} rms. Check the columns."
    elif half_widths[:3].max() > math.log(10) or fit.active_mask.any():
        problem = "the curve does not fix the law. Record it from weak inversion until it slows."
    fine = np.union1d(np.linspace(0, 1, 400), elapsed[:: len(elapsed) // 400 + 1])
    fitted = np.exp(_log_current(fine, fit.x, top))
    worst = math.exp(min(np.abs(fit.fun).max(), 700))
    return Injection(
        specific_current,
        speed,
        vinj,
        start,
        rms,
        worst,
        decades,
        times[0] + fine * duration,
        fitted,
        problem,
    )


def _inconclusive(problem: str, decades: float = 0.0) -> Injection:
    a, b, c, d = (Estimate.around(math.nan, math.nan, unit) for unit in _UNITS)
    return Injection(a, b, c, d, math.nan, math.nan, decades, np.empty(0), np.empty(0), problem)


def _log_current(elapsed: Floats, trial: Floats, top: float) -> Floats:
    """The law with drives in units of 2U_T/κ and time in units of the record, by quadrature.

    `trial` holds the logarithms of Is, R, Vinj and the first current.
    """
    specific, rate, vinj, start = trial
    roots = np.exp((np.array([start, max(top, start) + 3]) - specific) / 2)
    first, last = roots + np.log(-np.expm1(-roots))
    drives = np.sinh(np.linspace(np.arcsinh(first), np.arcsinh(last), 2000))
    shape = 2 * np.log(np.maximum(np.logaddexp(0, drives), 1e-300))
    slowness = np.exp(np.clip(drives / math.exp(vinj) - shape - rate, -300, 300))
    steps = np.diff(drives) * (slowness[1:] + slowness[:-1]) / 2
    return np.asarray(specific + np.interp(elapsed, np.append(0, np.cumsum(steps)), shape))
