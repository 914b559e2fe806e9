"""The amplitudes of a train of responses in a trace: each peak minus the value at its onset.

The largest of many noisy samples is too high, and a smoothed peak too low. So each peak, and each
foot, is read from a polynomial through the slow side that meets another through the fast edge.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Z95, Estimate

MOST_RESPONSES = 10_000

_SMALLEST = 0.03
"""A response that is found without its onset has at least this share of the trace's range."""


@dataclass(frozen=True, eq=False)
class MeasuredTrain:
    onsets: Floats
    """Where they were found and not given: the first sample that has left the baseline."""
    amplitudes: tuple[Estimate, ...]
    """Positive in the direction of `polarity`."""
    baselines: Floats
    peak_times: Floats
    peaks: Floats
    polarity: int

    def relative(self, last: int = 1, *, end: int | None = None) -> Estimate:
        """The mean of the `last` amplitudes before `end`, over the first amplitude."""
        chosen = self.amplitudes[1:end][-last:]
        if not chosen or not self.amplitudes[0].value:
            return Estimate.around(math.nan, math.nan)
        first = self.amplitudes[0]
        ratio = sum(each.value for each in chosen) / len(chosen) / first.value
        half_width = math.hypot(
            *(each.half_width / len(chosen) for each in chosen), ratio * first.half_width
        )
        return Estimate.around(ratio, half_width / abs(first.value))

    @property
    def paired_pulse_ratio(self) -> Estimate:
        return self.relative(end=2)


class _Noise(NamedTuple):
    sample: float
    """The standard deviation of one sample."""
    inflation: float
    """By how much less it averages away than white noise."""
    stuck: float
    """What no averaging removes: rounding to a code, where noise does not dither it."""


class _Level(NamedTuple):
    place: int
    value: float
    error: float


def listed_train(
    times: Floats, amplitudes: Floats, errors: Floats | None = None, unit: str = ""
) -> MeasuredTrain:
    """A train whose amplitudes were measured elsewhere. `errors` are standard errors."""
    known = np.isfinite(times) & np.isfinite(amplitudes)
    half_widths = np.full(len(times), np.nan) if errors is None else Z95 * np.abs(errors)
    times, amplitudes = times[known], amplitudes[known]
    polarity = -1 if amplitudes.sum() < 0 else 1
    estimates = tuple(
        Estimate.around(polarity * value, half_width, unit)
        for value, half_width in zip(amplitudes, half_widths[known], strict=True)
    )
    return MeasuredTrain(times, estimates, np.zeros(len(times)), times, amplitudes, polarity)


def measure_train(
    times: Floats,
    values: Floats,
    onsets: Floats | None = None,
    *,
    polarity: int | None = None,
    unit: str = "V",
    gain_accuracy: float = 0.0,
) -> MeasuredTrain:
    """From evenly spaced samples. Onsets and polarity are found where they are not given.

    A trace that opens on a peak has no sample of that onset, and the level that the response
    settles to stands in for it. A trace without a response gives an empty train.
    """
    times, values = np.asarray(times, float), np.asarray(values, float)
    if times.shape != values.shape or times.ndim != 1:
        raise Refused("the times and the values must be two lists of one length.")
    known = np.isfinite(times) & np.isfinite(values)
    # A gap is where a scope overflowed, so a peak beside one is not known.
    after_gap = np.diff(np.flatnonzero(known), prepend=known.argmax() - 1 if len(known) else 0) > 1
    times, values = times[known], values[known]
    if len(times) < 5 or (np.diff(times) < 0).any():
        raise Refused("a trace needs 5 or more samples, in the order of time. Take one sweep.")
    noise = _noise(values, lag=1)
    polarity = polarity or _polarity(values, noise)
    y = polarity * values
    if onsets is None:
        edges = _find_edges(y, _noise(values, lag=min(len(y) // 2000 + 1, 4)))
    else:
        onsets = np.sort(np.asarray(onsets, float))
        if not ((onsets >= times[0]) & (onsets < times[-1])).all():
            raise Refused(f"an onset lies outside the trace, {times[0]:g} to {times[-1]:g} s.")
        edges = [
            int(edge) for edge in np.searchsorted(times, onsets - 1e-6 * np.ptp(times) / len(y))
        ]
        if (np.diff(edges) < 2).any():
            raise Refused("two onsets are less than 2 samples apart. Sample faster.")
    if len(edges) > MOST_RESPONSES:
        raise Refused(f"the trace has more than {MOST_RESPONSES:,} responses. Take a part of it.")
    if len(edges) > 1:
        noise = _noise(values, lag=int(np.clip(np.diff(edges).min() // 50, 1, 8)))

    feet = []
    for count, edge in enumerate(edges):
        back = -y[(edges[count - 1] + edge) // 2 if count else 0 : edge][::-1]
        if not len(back):
            feet.append(_Level(0, y[0], noise.sample))
        elif onsets is None:
            level = _corner(back, noise, highest=False)
            feet.append(_Level(edge - level.place, -level.value, level.error))
        else:
            ahead = (onsets[count] - times[edge - 1]) / (times[edge] - times[edge - 1])
            level = _slow_side(back, noise, ahead)
            feet.append(_Level(edge, -level.value, level.error))
    peaks = []
    for place, edge in enumerate(edges):
        end = max(feet[place + 1].place if place + 1 < len(edges) else len(y), edge + 1)
        span = y[edge:end]
        half = (
            int(np.argmax(span >= (span.max() + feet[place].value) / 2))
            if onsets is not None
            else 0
        )
        level = _corner(span[half:], noise, highest=True)
        value = math.nan if after_gap[edge:end].any() else level.value
        peaks.append(_Level(edge + half + level.place, value, level.error))
        if edge == 0 and y[0] - span[-1] > level.value - y[0] + 5 * noise.sample:
            level = _slow_side(-span[len(span) // 2 :][::-1], noise)
            feet[0] = _Level(0, -level.value, level.error)

    amplitudes = tuple(
        Estimate.around(
            peak.value - foot.value, Z95 * math.hypot(peak.error, foot.error), unit
        ).widened(gain_accuracy * (peak.value - foot.value))
        for foot, peak in zip(feet, peaks, strict=True)
    )
    return MeasuredTrain(
        times[[foot.place for foot in feet]] if onsets is None else onsets,
        amplitudes,
        polarity * np.array([foot.value for foot in feet]),
        times[[peak.place for peak in peaks]],
        polarity * np.array([peak.value for peak in peaks]),
        polarity,
    )


def _noise(values: Floats, lag: int) -> _Noise:
    """From second differences, which a smooth signal hardly moves, without those at the edges."""
    values = values[:1_000_000]
    levels = np.unique(values)
    quantised = 8 < len(levels) < len(values) / 2
    step = float(np.diff(levels).min()) if quantised else 0.0

    def scatter(lag: int) -> float:
        bends = np.abs(values[2 * lag :] - 2 * values[lag:-lag] + values[: -2 * lag])
        quiet = bends[bends <= max(6 * np.median(bends), 3.5 * step)]
        return math.sqrt(np.mean(quiet**2) / 6)

    near, far = scatter(1), scatter(lag)
    rounding = step / math.sqrt(12)
    sample = max(near, far, rounding, 1e-9 * float(np.abs(levels).max()), 1e-150)
    # For noise of one time constant, (near / far)² = (1 − ρ)(3 − ρ) / 3.
    likeness = min(2 - math.sqrt(1 + 3 * min(near / far, 1) ** 2), 0.9) if far else 0.0
    dither = max(far**2 - rounding**2, 0)
    stuck = rounding * math.exp(-2 * math.pi**2 * dither / step**2) if step else 0.0
    return _Noise(sample, math.sqrt((1 + likeness) / (1 - likeness)), stuck)


def _averaged(y: Floats, width: int) -> Floats:
    return np.asarray(y[: len(y) // width * width].reshape(-1, width).mean(axis=1))


def _width(y: Floats, noise: _Noise) -> int:
    """How many samples to average for the smallest response to stand clear of the noise."""
    needed = (8 * noise.sample * noise.inflation / (_SMALLEST * np.ptp(y) or math.inf)) ** 2
    return max(int(min(needed, len(y) / 200)), len(y) // 500_000, 1)


def _polarity(values: Floats, noise: _Noise) -> int:
    """The direction of the fast edges or, if both are as fast, of the brief excursions."""
    smooth = _averaged(values, _width(values, noise))
    cubes = np.diff(smooth) ** 3
    if abs(cubes.sum()) > 0.2 * np.abs(cubes).sum():
        return 1 if cubes.sum() > 0 else -1
    rest = np.median(smooth[: len(smooth) // 50 + 1])
    return 1 if smooth.max() - rest >= rest - smooth.min() else -1


def _find_edges(y: Floats, noise: _Noise) -> list[int]:
    """The first sample above half height of each rise."""
    width = _width(y, noise)
    smooth = _averaged(y, width).tolist()
    least = max(9 * noise.sample * noise.inflation / math.sqrt(width), 6 * noise.stuck)
    least = max(least, _SMALLEST * (max(smooth) - min(smooth)))
    rises: list[list[int]] = []
    low, rising = 0, False
    for index, value in enumerate(smooth):
        if rising and value > smooth[rises[-1][1]]:
            rises[-1][1] = index
        elif (rising and value < smooth[rises[-1][1]] - least) or (
            not rising and value <= smooth[low]
        ):
            low, rising = index, False
        elif not rising and value > smooth[low] + least:
            rises.append([low, index])
            rising = True
    edges = []
    for low, high in rises:
        half = (smooth[low] + smooth[high]) / 2
        crossing = next(index for index in range(high, low - 1, -1) if smooth[index] < half)
        near = y[crossing * width : (crossing + 2) * width]
        edges.append(crossing * width + int((near < half).sum()))
    if rises and smooth[0] - smooth[rises[0][0]] > 0.9 * (
        smooth[rises[0][1]] - smooth[rises[0][0]]
    ):
        edges.insert(0, 0)
    return edges


def _smooth_length(y: Floats, noise: _Noise) -> int:
    """How many of the first samples a parabola follows within the noise."""
    length = len(y)
    while length >= 6:
        design = np.vander(np.linspace(0, 1, length), 6)
        squares = [_solve(design[:, skip:], y[:length])[1] for skip in (3, 0)]
        within = squares[0] < noise.sample**2 * (
            length + 4 * noise.inflation * math.sqrt(2 * length)
        )
        if within and squares[0] - squares[1] < 11 * (noise.sample * noise.inflation) ** 2:
            break
        length = int(length * 0.7)
    return length


def _solve(design: Floats, y: Floats) -> tuple[Floats, float]:
    found = np.linalg.lstsq(design, y, rcond=None)[0]
    return found, float(((design @ found - y) ** 2).sum())


def _error(design: Floats, at: Floats, noise: _Noise) -> float:
    leverage = float(at @ np.linalg.pinv(design.T @ design) @ at)
    return math.hypot(noise.sample * noise.inflation * math.sqrt(abs(leverage)), noise.stuck)


def _slow_side(y: Floats, noise: _Noise, ahead: float = 0) -> _Level:
    """The level `ahead` samples before the first. A cubic where a parabola fits has little bias."""
    length = _smooth_length(y, noise)
    if length < 16:  # The end of a cubic through fewer is noisier than one sample.
        drift = ahead * (y[0] - y[1]) if len(y) > 1 else 0.0
        return _Level(0, y[0], math.hypot(noise.sample, drift))
    design = np.vander(np.arange(length) / length, 4)
    at = np.vander([-ahead / length], 4)[0]
    return _Level(0, float(at @ _solve(design, y[:length])[0]), _error(design, at, noise))


def _corner(y: Floats, noise: _Noise, highest: bool) -> _Level:
    """Where an edge, which the samples start halfway up, turns into the slow side."""
    turn = int(np.argmax(y >= y.max() - 3 * noise.sample))
    for _ in range(4):  # Averages over half the edge show better where it ends.
        width = max(turn // 2, 1)
        smooth = _averaged(y, width)
        turn = int(np.argmax(smooth >= smooth.max() - 3 * noise.sample / math.sqrt(width))) * width
    latest = min(2 * turn + 2, len(y) - 1)
    length = _smooth_length(y[latest:], noise)
    if length < 6:
        index = int(y[: latest + 1].argmax()) if highest else turn
        return _Level(index, y[index], noise.sample)
    # A rounded peak bends more than its tail shows, so a slow edge limits the window too.
    y = y[: latest + (min(length, 6 * latest) if turn > 3 else length)]

    def design(knot: int, degree: int = 3) -> Floats:
        slow = np.maximum(np.arange(len(y)) - knot, 0) / len(y)
        fast = np.maximum(knot - np.arange(len(y)), 0) / max(knot, 1)
        rise = np.vander(fast, min(knot, degree) + 1)[:, :-1]
        return np.column_stack([np.vander(slow, degree + 1), rise])

    levels: dict[int, tuple[int, float]] = {}
    variance = (noise.sample * noise.inflation) ** 2

    @cache
    def cost(knot: int) -> float:
        terms = design(knot)
        found, squares = _solve(terms, y)
        fitted = terms[: latest + 1] @ found
        index = int(fitted.argmax()) if highest else knot
        levels[knot] = index, float(fitted[index])
        return squares / variance + 4 * min(knot, 3)

    stride = latest // 10 + 1
    knot = min(range(0, latest + 1, stride), key=cost)
    nearby = range(max(knot - stride + 1, 0), min(knot + stride, latest + 1), stride // 5 + 1)
    knot = min([knot, *nearby], key=cost)
    # Other knots fit almost as well, and how far they disagree belongs to the error.
    weights = np.exp([(cost(knot) - cost(other)) / 2 for other in levels])
    index, value = levels[knot]
    doubt = math.sqrt(
        np.average([(other - value) ** 2 for _, other in levels.values()], weights=weights)
    )
    best = design(knot)
    if knot > 2:  # Cubics cut a rounded corner, by as much as a suppler curve differs from them.
        best = design(knot, 5)
        doubt = math.hypot(doubt, best[index] @ _solve(best, y)[0] - value)
    return _Level(index, value, math.hypot(_error(best, best[index], noise), doubt))
