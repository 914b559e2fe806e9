"""A transistor's swing, κ and I₀ from its current against gate voltage, of either polarity.

In weak inversion |I| = I₀·exp(κ·|Vg − Vs|/U_T). The meter's offset lifts the foot of that line and
moderate inversion bends its top, so the fit is an EKV curve plus a constant. κ and I₀ belong to
that curve's asymptote. The swing is its steepest slope within the fit region, as is usual; it
equals ln(10)·U_T/κ where the floor is far below the bend. The intervals reach from the asymptote
to a straight line through the data's steepest decade, and further where the
region's lower half is steeper than EKV allows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from synbench.analysis.covariance import covariance95
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.readings import Accuracy

LEAST_DECADES = 1.5
VOLTS_PER_KELVIN = 8.617333262e-5

_ABOVE_NOISE = 10
_FEWEST_IN_HALF = 6
_SURELY = 3.0
_LEAKY, _BENT = 0.95, 0.85
"""The fit region ends, below and above, where the slope has only this share of its steepest."""
_EXACT = Accuracy()


@dataclass(frozen=True, eq=False)
class Subthreshold:
    """A transistor's weak-inversion line: its `swing` per decade, `kappa` and `i0`."""

    swing: Estimate
    kappa: Estimate
    i0: Estimate
    polarity: int
    """+1 if the current grows with the gate voltage (nFET), −1 if it falls (pFET)."""
    offset: float
    """What the meter reads with the transistor off."""
    floor: float
    """The least |I − offset| that stands clear of the noise."""
    decades: float
    """Of current, in the fit region."""
    region: Bits
    """Which of the given points are in the fit region."""
    source: float = 0.0
    temperature: float = 300.0
    problem: str = ""
    """Why the data cannot say; the estimates are then NaN."""
    fitted: Floats = field(default_factory=lambda: np.empty(0))
    """The fitted |I − offset| at the region's points."""
    misses: Floats = field(default_factory=lambda: np.empty(0))
    """By how much the data exceed that, as a share."""

    def line(self, gate: Floats) -> Floats:
        """|I| on the weak-inversion line."""
        drive = self.polarity * (gate - self.source) / (VOLTS_PER_KELVIN * self.temperature)
        return np.asarray(self.i0.value * np.exp(np.minimum(self.kappa.value * drive, 400)))


def fit_subthreshold(
    gate: Floats,
    current: Floats,
    *,
    temperature: float = 300.0,
    source: float = 0.0,
    gate_accuracy: Accuracy = _EXACT,
    current_accuracy: Accuracy | Sequence[Accuracy] = _EXACT,
) -> Subthreshold:
    """Find the weak-inversion region of a transistor's I-V curve, and fit its line.

    Points may come in any order; NaNs are passed over. I₀ is the line at `gate == source`.

    A meter that changed range has another error on each: give every reading's own accuracy.
    """
    gate, current = np.asarray(gate, float), np.asarray(current, float)
    if gate.shape != current.shape or gate.ndim != 1:
        raise Refused("the gate voltages and the currents must be two lists of one length.")
    if not 0 < temperature < 1000:
        raise Refused(f"{temperature:g} K is no temperature for a chip. Give it in kelvin.")
    known = np.isfinite(gate) & np.isfinite(current)
    levels, which = np.unique(gate[known], return_inverse=True)
    if len(levels) < 6:
        return _inconclusive(gate, f"{len(levels)} gate voltages are too few for a fit.")
    means = np.bincount(which, current[known]) / np.bincount(which)
    third = len(means) // 3
    polarity = 1 if np.abs(means[-third:]).mean() >= np.abs(means[:third]).mean() else -1
    x, y = (polarity * (levels - source))[::polarity], means[::polarity]
    sign = math.copysign(1, np.median(y[-3:]) - np.median(y[:3]))
    y = sign * y

    offset, noise = _floor(x, y)
    found = _region(x, y - offset, noise)
    for larger in (3 * noise, 10 * noise, 30 * noise):
        # A floor that is set too low shows as a short, falsely steep region at its edge.
        if (wider := _region(x, y - offset, larger)).decades > found.decades + 1:
            found, noise = wider, larger
    first, last, decades, shown_slope = found
    floor = _ABOVE_NOISE * noise
    drive = polarity * (gate - source)
    region = known & (drive >= x[first]) & (drive <= x[last]) & (last > first)
    problem = ""
    if decades < LEAST_DECADES or y[last] < 3 * abs(offset):
        if y.min() > 0:  # Taking the offset off may have stretched it.
            decades = min(decades, math.log10(y.max() / y.min()))
        # Rounding must not show a shortfall as enough.
        shown = min(decades, LEAST_DECADES - 0.1) if decades < LEAST_DECADES else decades
        problem = (
            f"too few decades of exponential current stand above the floor ({shown:.1f}; "
            f"{LEAST_DECADES} are needed). Measure smaller currents, or with less noise."
        )
    elif last - first < 3:
        problem = "fewer than 4 points lie in weak inversion. Sweep in finer steps."
    if problem:
        return _inconclusive(gate, problem, polarity, sign * offset, floor, decades, region)

    curve = _Curve(x, y, first, last, offset, noise)
    centre, slope = curve.centre, curve.slope
    covariance = curve.covariance
    each = (
        [current_accuracy] * len(gate)
        if isinstance(current_accuracy, Accuracy)
        else current_accuracy
    )
    for accuracy in dict.fromkeys(each):
        on_range = np.array([own == accuracy for own in each])[known]
        share = (np.bincount(which, on_range) / np.bincount(which))[::polarity]
        for error in (accuracy.gain * y, accuracy.offset):
            shift = curve.shift(share * error)
            covariance = covariance + np.outer(shift, shift)
    slope_width = math.hypot(math.sqrt(covariance[1, 1]), gate_accuracy.gain * slope)
    lever = np.array([1, -centre, 0, 0])
    i0_width = math.hypot(
        math.sqrt(abs(lever @ covariance @ lever)), slope * gate_accuracy.bound(source)
    )
    if not slope_width < slope / 2:
        problem = "the points scatter too much to give a slope. Measure with less noise."
        return _inconclusive(gate, problem, polarity, sign * offset, floor, decades, region)
    thermal = VOLTS_PER_KELVIN * temperature
    seen = slope * curve.steepness(x[first])
    # A real transistor need not bend as EKV does, so its line may be no steeper than the data.
    least = min(seen * (1 - slope_width / slope), max(shown_slope, slope / 2))
    # Nor need its slope be constant below the bend: what the lower half gains may go on below it.
    most = slope + slope_width + _gain_towards_foot(x, y, first, last, curve, noise)
    i0_fall = i0_width + (most - slope - slope_width) * abs(centre)
    i0_rise = i0_width + (slope - slope_width - least) * abs(centre)
    logs = (curve.level - slope * centre + by for by in (0, -i0_fall, i0_rise))
    i0, i0_low, i0_high = (math.exp(min(each, 700)) for each in logs)
    decade = math.log(10)
    return Subthreshold(
        Estimate(decade / seen, decade / most, decade / least, "V/dec"),
        Estimate(slope * thermal, least * thermal, most * thermal),
        Estimate(i0, i0_low, i0_high, "A"),
        polarity,
        sign * curve.offset,
        floor,
        decades,
        region,
        source,
        temperature,
        fitted=curve.at(drive[region]),
        misses=(sign * current[region] - curve.offset) / curve.at(drive[region]) - 1,
    )


def _inconclusive(
    gate: Floats,
    problem: str,
    polarity: int = 1,
    offset: float = 0.0,
    floor: float = 0.0,
    decades: float = 0.0,
    region: Bits | None = None,
) -> Subthreshold:
    swing, kappa, i0 = (Estimate.around(math.nan, math.nan, u) for u in ("V/dec", "", "A"))
    region = np.zeros(len(gate), bool) if region is None else region
    fitted = np.full(region.sum(), np.nan)
    return Subthreshold(
        swing, kappa, i0, polarity, offset, floor, decades, region, problem=problem, fitted=fitted
    )


def _floor(x: Floats, y: Floats) -> tuple[float, float]:
    """The level of the floor, and its noise."""
    # On the floor about every second step goes down; above it, hardly any does.
    falls = (np.diff(y) <= 0) & (y[1:] - y.min() <= np.ptp(y) / 30)
    score = np.cumsum(falls - 0.2)
    resting = int(score.argmax()) + 2 if score.max() > 0 else 0
    if resting >= 4:
        rest = y[:resting]
        steps = np.diff(np.unique(y))
        repeats = len(np.unique(rest)) < resting and len(steps)
        step = float(steps.min()) if repeats else 0.0
        # A few points can agree by chance, so their scatter is taken on the high side.
        noise = max(float(rest.std(ddof=1)) * (1 + 4 / resting), step / math.sqrt(12))
        return float(np.median(rest)), max(noise, 1e-18)
    # No floor in sight: the foot is an exponential plus the offset.
    count = max(5, int(np.argmax(y - y[0] >= 20 * abs(y[2] - y[0]))))
    position = (x[:count] - x[count - 1]) / (x[count - 1] - x[0])
    fits = []
    for growth in np.geomspace(0.3, 30, 200):
        shape = np.exp(growth * position)
        weights = 1 / (shape + shape[min(2, count - 1)])
        design = np.column_stack([np.ones(count), shape])
        found = np.linalg.lstsq(design * weights[:, None], y[:count] * weights, rcond=None)[0]
        misses = design @ found - y[:count]
        fits.append((float(np.std(misses * weights / weights[0])), float(found[0])))
    noise, offset = min(fits)
    return offset, max(noise, 1e-18)


class _Region(NamedTuple):
    first: int
    last: int
    decades: float
    shown_slope: float = 0.0
    """The least that the slope of ln I can be across the steepest decade, with no law assumed."""


def _region(x: Floats, y: Floats, noise: float) -> _Region:
    """The stretch around the steepest decade."""
    top = int(y.argmax())
    below = np.flatnonzero(y[: top + 1] <= _ABOVE_NOISE * noise)
    start = int(below[-1]) + 1 if len(below) else 0
    if top - start < 2:
        return _Region(top, top, 0.0)
    x, logs = x[start : top + 1], np.log(y[start : top + 1])
    ends = np.searchsorted(np.maximum.accumulate(logs), logs + math.log(10))
    ends = np.maximum(ends, np.arange(len(x)) + 2)
    starts = np.flatnonzero(ends < len(x))
    if not len(starts):
        return _Region(start, top, float(np.ptp(logs)) / math.log(10))
    ends = ends[starts]
    counts, centred = ends - starts + 1, x - x.mean()

    def sums(terms: Floats) -> Floats:
        running = np.append(0, np.cumsum(terms))
        return np.asarray(running[ends + 1] - running[starts])

    spreads = np.maximum(sums(centred**2) - sums(centred) ** 2 / counts, 1e-30)
    slopes = (sums(centred * logs) - sums(centred) * sums(logs) / counts) / spreads
    # The steepest of many noisy decades is too steep, so each is judged with its own doubt.
    scatter = np.hypot(_roughness(x, logs), noise / np.exp(logs[starts]) / 2)
    doubts = 2 * scatter / np.sqrt(spreads)
    steepest = int((slopes - doubts).argmax())
    shown_slope = max(float(slopes[steepest] - doubts[steepest]), 1e-30)
    shares = (slopes + doubts) / shown_slope
    low = max(np.flatnonzero(shares[:steepest] < _LEAKY), default=-1) + 1
    high = (
        steepest
        + min(np.flatnonzero(shares[steepest:] < _BENT), default=len(shares) - steepest)
        - 1
    )
    first, last = int(starts[low]), int(ends[high])
    decades = float(logs[last] - logs[first]) / math.log(10)
    return _Region(start + first, start + last, decades, shown_slope)


def _roughness(x: Floats, logs: Floats) -> float:
    """The scatter of single points about a smooth curve."""
    if len(x) < 8:
        return 0.0
    kinks = np.diff(np.diff(logs) / np.diff(x), 2) * np.diff(x)[1:-1]
    return float(np.median(np.abs(kinks))) / (0.6745 * math.sqrt(20))


class _Curve:
    """EKV as exp(z)·(ln(1 + b·exp(z/2)) / (b·exp(z/2)))², which is a pure line for b = 0."""

    def __init__(
        self, x: Floats, y: Floats, first: int, last: int, offset: float, noise: float
    ) -> None:
        from scipy.optimize import least_squares

        inside = slice(first, last + 1)
        self.centre = float(x[inside].mean())
        self._top = y[last] - offset
        slope, level = np.polyfit(x[inside] - self.centre, np.log(y[inside] - offset), 1)
        # The points below the region fix the offset, if they are the same curve's foot.
        expected = np.exp(level + slope * (x[:first] - self.centre))
        foot = np.abs(y[:first] - offset - expected) < 5 * noise + 0.5 * expected
        used = np.concatenate([np.flatnonzero(foot), np.arange(first, last + 1)])
        x, y = x[used], y[used]
        size = np.maximum(y - offset, 0)

        def misses(trial: Floats, spread: Floats) -> Floats:
            return np.asarray((self._shape(x, trial) + offset + trial[3] * noise - y) / spread)

        found, spread = np.array([level, slope, 0.1, 0.0]), np.hypot(3 * noise, 0.003 * size)
        for rounds_left in (3, 2, 1, 0):
            bounds = ([-np.inf, 0, 0, -np.inf], np.inf)
            fit = least_squares(misses, found, args=(spread,), bounds=bounds, x_scale="jac")
            found = fit.x
            if rounds_left:
                spread = _likeliest_spread(fit.fun * spread, size, noise)
        self._found, self._used = found, used
        self._response = np.linalg.pinv(np.asarray(fit.jac)) / spread
        self.level, self.slope = float(found[0]), float(found[1])
        self.offset = offset + float(found[3]) * noise
        self.covariance = covariance95(np.asarray(fit.jac), fit.fun)

    def at(self, x: Floats) -> Floats:
        return self._shape(x, self._found)

    def shift(self, errors: Floats) -> Floats:
        """How the parameters move if the currents are off by these amounts."""
        return np.asarray(self._response @ errors[self._used])

    def steepness(self, x: float) -> float:
        """The share of its asymptote's logarithmic slope that the curve has at `x`."""
        line = math.exp(min(self.level + self.slope * (x - self.centre), 200))
        bend = max(self._found[2] * math.sqrt(line / self._top), 1e-100)
        return float(bend / (1 + bend) / math.log1p(bend))

    def _shape(self, x: Floats, trial: Floats) -> Floats:
        line = np.exp(np.clip(trial[0] + trial[1] * (x - self.centre), -200, 200))
        bend = np.maximum(trial[2] * np.sqrt(line / self._top), 1e-100)
        return np.asarray(line * (np.log1p(bend) / bend) ** 2)


def _gain_towards_foot(
    x: Floats, y: Floats, first: int, last: int, whole: _Curve, noise: float
) -> float:
    """How much steeper the line may be at the sweep's start, if its lower half surely is."""
    middle = (first + last) // 2
    if middle - first < _FEWEST_IN_HALF or y[first : middle + 1].min() <= whole.offset:
        return 0.0
    lower = _Curve(x, y, first, middle, whole.offset, noise)
    gain = lower.slope - whole.slope
    doubt, of_whole = (math.sqrt(each.covariance[1, 1]) for each in (lower, whole))
    # Where the law holds, half of the points tell far less than all of them.
    if not gain > (_SURELY * doubt if doubt > 2 * of_whole else 0.0):
        return 0.0
    return min(gain * float(whole.centre - x[0]) / (whole.centre - lower.centre), whole.slope / 20)


def _likeliest_spread(misses: Floats, sizes: Floats, noise: float) -> Floats:
    """Each point's error, as a constant noise and a share of its current."""
    trials = (
        np.hypot(constant, share * sizes)
        for constant in noise * np.geomspace(0.5, 30, 10)
        for share in np.geomspace(1e-5, 1, 21)
    )
    best: Floats = min(trials, key=lambda s: np.sum(2 * np.log(s) + (misses / s) ** 2))
    return best
