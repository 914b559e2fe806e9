"""A trace that steps from one level to another with one time constant, under mains hum."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.covariance import covariance95
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate
from synbench.core.wiring import MAINS

_SHORTEST_FOR_HUM = 0.08
_MOST_POINTS = 1500
_CORNER = (-0.15, 0.3)
"""In time constants from the start. A faster pole rounds this part, so `tau` leaves it out."""


@dataclass(frozen=True, eq=False)
class FirstOrder:
    start: Estimate
    tau: Estimate
    before: float
    change: Estimate
    noise: float
    miss: float
    """The rms share of the change by which the law misses the rise, beyond the noise."""
    times: Floats
    values: Floats
    """Averaged in blocks, and with the hum taken out."""

    @property
    def pace(self) -> float:
        """Tau or, if the trace rings or creeps for longer, a quarter of the time that it takes."""
        near = max(0.02 * abs(self.change.value), 5 * self.noise)
        away = self.times[np.abs(self.values - self.values[-20:].mean()) > near]
        return max(self.tau.value, (float(away.max(initial=0.0)) - self.start.value) / 4)

    def curve(self, times: Floats) -> Floats:
        return self.before + self.change.value * _rise(times, self.start.value, self.tau.value)


def fit_first_order(times: Floats, values: Floats) -> FirstOrder:
    """The trace must rest for a while before it steps."""
    values = np.asarray(values, float)
    t, v = _blocks(times, values)
    start, tau = _guess(t, v)
    start, tau = _fit(t, v, start, tau)[0]
    for _ in range(3):  # Zoom in on a step that takes a small part of the record.
        near = (times > start - 10 * max(tau, t[1] - t[0])) & (
            times < start + 30 * max(tau, t[1] - t[0])
        )
        if tau > 20 * (t[1] - t[0]) or near.sum() < 30 or t[1] - t[0] < 1.5 * (times[1] - times[0]):
            break
        t, v = _blocks(times[near], values[near])
        start, tau = _fit(t, v, *_guess(t, v))[0]
    kept = (t < start + _CORNER[0] * tau) | (t > start + _CORNER[1] * tau)
    kept |= kept.sum() < 20 or t[-1] < start + tau
    kept[[0, -1]] = True
    (late, tau), terms, reach = _fit(t[kept], v[kept], start, tau)
    design = _design(t, late, tau)
    left, rising = v - design @ terms, (t > start - tau) & (t < start + 4 * tau)
    noise = float(np.std(np.diff(left))) / math.sqrt(2)
    excess = float(np.mean(left[rising] ** 2)) - 1.5 * noise**2 if rising.any() else math.inf
    return FirstOrder(
        # A rounded corner makes both fits start late, and the one without it later still.
        Estimate.around(start, math.hypot(reach[0], 4 * (late - start)), "s"),
        Estimate.around(tau, tau * reach[1], "s"),
        float(terms[0]),
        Estimate.around(terms[1], reach[3]),
        noise,
        math.sqrt(max(excess, 0.0)) / (abs(float(terms[1])) or math.nan),
        t,
        v - design[:, 2:] @ terms[2:],
    )


def _blocks(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    width = math.ceil(len(times) / _MOST_POINTS)
    t, v = (each[len(times) % width :].reshape(-1, width).mean(axis=1) for each in (times, values))
    return t, v


def _rise(times: Floats, start: float, tau: float) -> Floats:
    return np.asarray(-np.expm1(-np.maximum(times - start, 0.0) / tau))


def _design(times: Floats, start: float, tau: float) -> Floats:
    turns = [2 * math.pi * f * times for f in MAINS if np.ptp(times) >= _SHORTEST_FOR_HUM]
    hum = [wave(each) for each in turns for wave in (np.sin, np.cos)]
    return np.column_stack((np.ones(len(times)), _rise(times, start, tau), *hum))


def _linear(t: Floats, v: Floats, start: float, tau: float) -> tuple[Floats, Floats]:
    """The best levels and hum, and what they leave over."""
    design = _design(t, start, tau)
    terms = np.linalg.lstsq(design.T @ design, design.T @ v, rcond=1e-12)[0]
    return terms, design @ terms - v


def _guess(t: Floats, v: Floats) -> tuple[float, float]:
    """From where a sharp step fits best, which is some way up the rise."""
    total, counts = np.cumsum(v - v.mean())[:-1], np.arange(1, len(v))
    middle = float(t[np.argmax(total**2 / (counts * counts[::-1]))])
    taus = np.geomspace(t[1] - t[0], np.ptp(t) / 2, 10)
    guesses = [(max(middle - lag * tau, t[1]), tau) for tau in taus for lag in (0.5, 1.0)]
    return min(guesses, key=lambda each: float(np.sum(_linear(t, v, *each)[1] ** 2)))


def _fit(
    t: Floats, v: Floats, start: float, tau: float
) -> tuple[tuple[float, float], Floats, Floats]:
    """The start and tau; the linear terms; the reach of the start, ln tau and those terms."""
    from scipy.optimize import least_squares

    size, origin, unit = float(np.ptp(v)) or 1.0, start, tau

    def named(x: Floats) -> tuple[float, float]:
        return origin + unit * float(x[0] - 1), unit * math.exp(min(max(x[1] - 1, -12), 12))

    def residuals(x: Floats) -> Floats:
        return _linear(t, v, *named(x))[1] / size

    fit = least_squares(residuals, np.ones(2), method="lm")
    start, tau = named(fit.x)
    terms, left = _linear(t, v, start, tau)
    fading = terms[1] * (1 - _rise(t, start, tau)) * (t > start) / tau
    jacobian = np.column_stack((fading, fading * (t - start), _design(t, start, tau)))
    return (start, tau), terms, np.sqrt(np.abs(np.diag(covariance95(jacobian, left))))
