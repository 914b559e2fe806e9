"""The passband gain and the corners of a filter, from its gain at a few frequencies.

For a filter that has poles only, or zeros at 0 Hz too, 1/gain² is a sum of powers of f². The
fewest powers that fit are used, and each interval also holds what one more power would give. If
none fit, a corner is only placed between the points around it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.estimate import Z95, Estimate

_HALF_POWER = math.sqrt(0.5)
_CLEAR = 0.12
"""The largest relative error of a point that is used."""
_DEEPEST = 0.08
"""Below this share of the highest gain, a stray capacitance's zero may bend the curve."""
_MOST_POWERS, _DOUBT = 6, 0.005
_PASSBAND = 0.9
_GRID = 600


@dataclass(frozen=True)
class Response:
    gain: Estimate | None = None
    upper: Estimate | None = None
    lower: Estimate | None = None
    """The corners above and below the passband."""
    curve: Callable[[Floats], Floats] | None = None
    phase: Callable[[Floats], Floats] | None = None
    """In degrees, of the fit's poles. A sign, a delay and zeros at 0 Hz are not in it."""
    problem: str = ""


def fit_response(frequencies: Floats, gains: Floats, errors: Floats) -> Response:
    """In the order of frequency. `errors` are standard errors, as shares of the gains."""
    clear = errors < _CLEAR
    if clear.sum() < 3:
        return Response(problem="fewer than three points stand clear of the noise")
    used = clear & (gains > _DEEPEST * gains[clear].max())
    used = used if used.sum() >= 6 else clear
    points = frequencies[used], gains[used], errors[used]
    for count in range(1, min(_MOST_POWERS, used.sum() - 1) + 1):
        fits = [_Fit(*points, range(first, first + count)) for first in range(1 - count, 1)]
        if (best := max(fits, key=lambda fit: fit.chance)).chance > _DOUBT:
            if found := _from_fit(best, *points):
                return found
            break
    return _from_points(frequencies, gains, errors)


class _Fit:
    def __init__(self, frequencies: Floats, gains: Floats, errors: Floats, powers: range) -> None:
        from scipy.special import chdtrc

        self.powers, self._middle = powers, math.exp(np.log(frequencies).mean())
        self.grid = np.geomspace(frequencies[0], frequencies[-1], _GRID)
        design = self._design(frequencies) * (gains**2 / (2 * errors))[:, None]
        sizes = np.linalg.norm(design, axis=0)
        left, singular, right = np.linalg.svd(design / sizes, full_matrices=False)
        axes = right.T / singular / sizes[:, None]
        self.terms = axes @ (left.T @ (0.5 / errors))
        misses, freedom = (
            np.sum((design @ self.terms - 0.5 / errors) ** 2),
            len(gains) - len(powers),
        )
        self._axes = axes.T * math.sqrt(max(1.0, misses / max(freedom, 1)))
        is_filter = (self._design(self.grid) @ self.terms > 0).all()
        self.chance = float(chdtrc(freedom, misses)) if freedom > 0 and is_filter else 0.0

    def gains(self, frequencies: Floats, terms: Floats | None = None) -> Floats:
        inverse = self._design(frequencies) @ (self.terms if terms is None else terms)
        return np.asarray(np.maximum(inverse, 1e-300) ** -0.5)

    def phases(self, frequencies: Floats) -> Floats:
        poles = -np.sqrt(-np.roots(self.terms[::-1]).astype(complex))
        angles = np.angle(1j * frequencies[:, None] / self._middle - poles)
        return np.asarray(-np.degrees(angles.sum(axis=1)))

    def estimates(self, shape: range) -> Floats:
        """Rows of value and half-width: the gain, and the upper and lower corner or NaN."""
        value = self._features(self.terms, shape)
        moved = [self._features(self.terms + 0.01 * axis, shape) - value for axis in self._axes]
        return np.column_stack((value, 100 * Z95 * np.linalg.norm(moved, axis=0)))

    def _features(self, terms: Floats, shape: range) -> Floats:
        """`shape` decides where the passband is: at either end, or else at the peak."""
        gains = self.gains(self.grid, terms)
        if shape[0] < 0 < shape[-1]:
            gain = gains.max()
        else:
            gain = max(terms[self.powers.index(0)], 1e-300) ** -0.5
        excess = np.log(gains / (gain * _HALF_POWER))
        falls = np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0))[-1:]
        rises = np.flatnonzero((excess[:-1] <= 0) & (excess[1:] > 0))[:1]
        corners = [
            next((_between(self.grid, excess, place) for place in places), math.nan)
            for places in (falls, rises)
        ]
        return np.array([gain, *corners])

    def _design(self, frequencies: Floats) -> Floats:
        return np.asarray(((frequencies / self._middle) ** 2)[:, None] ** np.array(self.powers))


def _from_fit(fit: _Fit, frequencies: Floats, gains: Floats, errors: Floats) -> Response | None:
    shape = fit.powers
    rows = fit.estimates(shape)
    low, high = rows[:, 0] - rows[:, 1], rows[:, 0] + rows[:, 1]
    richer = [range(shape[0], shape[-1] + 2)] * (shape[-1] > 0)
    richer += [range(shape[0] - 1, shape[-1] + 1)] * (shape[0] < 0)
    for powers in richer:
        value, reach = _Fit(frequencies, gains, errors, powers).estimates(shape).T
        low, high = np.fmin(low, value - reach), np.fmax(high, value + reach)
    gain, upper, lower = (
        Estimate(float(each[0]), float(each[1]), float(each[2]), unit)
        if np.isfinite(each).all()
        else None
        for each, unit in zip(
            np.column_stack((rows[:, 0], low, high)), ("", "Hz", "Hz"), strict=True
        )
    )
    if gain is None:
        return None
    end = gains[0] if shape[0] == 0 else gains[-1] if shape[-1] == 0 else gains.max()
    if not _PASSBAND < end / gain.value < 1 / _PASSBAND:
        return Response(curve=fit.gains, problem="no point lies in a flat passband")
    return Response(gain, upper, lower, fit.gains, fit.phases)


def _from_points(frequencies: Floats, gains: Floats, errors: Floats) -> Response:
    """The passband is the higher end of the curve if that is flat, and otherwise the peak."""
    clear = np.flatnonzero(errors < _CLEAR)
    top = int(clear[np.argmax(gains[clear])])
    end, inner = max(clear[:2], clear[:-3:-1], key=lambda pair: gains[pair[0]])
    apart = abs(math.log(frequencies[inner] / frequencies[end]))
    slope = abs(math.log(gains[inner] / gains[end]))
    if slope < 0.1 * apart + Z95 * math.hypot(errors[end], errors[inner]):
        # What is left of the way to the passband falls with the square of the frequency.
        place, beyond = int(end), slope / math.expm1(2 * apart)
    elif clear[0] < top < clear[-1]:
        place, beyond = top, float(np.ptp(np.log(gains[top - 1 : top + 2]))) / 2
    else:
        return Response(problem="no point lies in a flat passband")
    gain = Estimate.around(gains[place], gains[place] * (Z95 * errors[place] + 2 * beyond))
    excess = np.log(gains / (gain.value * _HALF_POWER))
    is_above = gains * (1 - Z95 * errors) > gain.high * _HALF_POWER
    is_below = gains * (1 + Z95 * errors) < gain.low * _HALF_POWER
    corners: list[Estimate | None] = []
    for outward in (np.arange(place, len(gains)), np.arange(place, -1, -1)):
        passed = outward[: np.argmax(is_below[outward]) + 1]
        if not (is_below[passed[-1]] and is_above[passed].any()):
            corners.append(None)
            continue
        ends = sorted((passed[is_above[passed]][-1], passed[-1]))
        value = _between(frequencies[ends], excess[ends], 0)
        low, high = frequencies[ends].tolist()
        corners.append(Estimate(value, low, high, "Hz"))
    return Response(gain, corners[0], corners[1])


def _between(frequencies: Floats, excess: Floats, place: int) -> float:
    """Where `excess` passes zero after that place, on a logarithmic axis."""
    share = excess[place] / (excess[place] - excess[place + 1])
    return float(frequencies[place] * (frequencies[place + 1] / frequencies[place]) ** share)
