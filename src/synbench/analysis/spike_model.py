"""The margin by which each spike of a stochastic synapse passes, given the outcomes before it.

The ideal synapse passes a spike with p = Φ((level − μ − d) / δ), where each passed spike adds Δv to
d, and d decays with τ. Beside each of these laws stands the next term that a circuit is likely to
have. All voltages are in units of δ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Bits, Floats

GAIN, SHIFT, HUM, MEMORY, TAILS, FAR_TAILS, SKEW, JUMP, LOG_TAU, CURVATURE, DRIFT = range(11)
"""The parameters, of which a record with depression off has the first seven.

GAIN and SHIFT are the departures of 1/δ, as a logarithm, and of μ from their first guesses. HUM
scales the model's `hum`. MEMORY is added after a pass and taken off after a failure. TAILS is 0 for
an error function and 1 for a logistic curve, and FAR_TAILS adds to it beyond three δ. With a
CURVATURE c, dd/dt = −(1 − exp(−c·d)) / (c·τ). DRIFT is the change of log τ over the record.
"""

SHAPE = slice(TAILS, JUMP)

_LOGISTIC = 0.19
"""With this, TAILS = 1 follows a logistic curve to a hundredth of δ, out to three δ."""
_STRAIGHT = 1e-5
"""A curvature too small to matter, by which one can still divide."""
_BETWEEN_TRAINS = 60.0
"""In τ."""
_SAMPLES_PER_PASS = 7


@dataclass(frozen=True, eq=False)
class Response:
    """One train at one level of voff."""

    times: Floats
    passed: Bits
    level: float
    depressed: bool = True
    began: float = math.nan
    """Seconds into the step. If unknown, it is taken to follow the train before at once."""
    muted: bool = False
    """A null: std_enable is high, but the biases leave no depression. It is not `depressed`."""


class SpikeModel:
    """Where passes are rare, one failure stands for several of its neighbours."""

    def __init__(self, trains: Sequence[Response], offset: float, delta: float) -> None:
        self.elapsed_all = [train.times - train.times[0] for train in trains]
        self.lengths = np.array([each[-1] for each in self.elapsed_all])
        began = np.zeros(len(trains))
        for n, train in enumerate(trains):
            earliest = began[n - 1] + self.lengths[n - 1] if n else 0.0
            began[n] = np.fmax(train.began, earliest)
        self.began = began - began[0]
        self.duration = max(float(self.began[-1] + self.lengths[-1]), 1e-3)

        # Records of format 1 are fitted as they always were: whole, and end to end.
        is_timed = not math.isnan(trains[0].began)
        self._gap = _BETWEEN_TRAINS * is_timed
        counts = np.concatenate(
            [_thinned(each.passed) if is_timed else np.ones(len(each.passed)) for each in trains]
        )
        self.kept = np.flatnonzero(counts)
        self.counts = counts[self.kept]
        sizes = [len(train.times) for train in trains]
        self.train = np.repeat(np.arange(len(trains)), sizes)[self.kept]
        self.starts = np.flatnonzero(np.diff(self.train, prepend=-1))
        self.elapsed = np.concatenate(self.elapsed_all)[self.kept]
        self.time = self.elapsed + self.began[self.train]
        self.passed = np.concatenate([train.passed for train in trains])[self.kept]
        before = [np.append(0, 2 * train.passed[:-1] - 1.0) for train in trains]
        self.last = np.concatenate(before)[self.kept]
        self.drive = np.array([(train.level - offset) / delta for train in trains])[self.train]
        self.is_depressed = np.array([train.depressed for train in trains])
        self.depressed = self.is_depressed[self.train]
        self.is_muted = np.array([train.muted for train in trains])
        self.enabled = self.depressed | self.is_muted[self.train]
        self.jumps = self.passed & self.depressed
        self.hum: Floats = np.zeros(len(self.kept))
        self.left_over = np.zeros(len(trains))
        """The share of an earlier train's depression that may be left as each begins."""

        self._jumped = np.cumsum(self.jumps) - self.jumps
        self._in_train = self._jumped - self._jumped[self.starts][self.train]
        # The integral over a train of the time from the record's middle, as a share of its length.
        self._lateness = self.elapsed * ((self.time - self.elapsed / 2) / self.duration - 0.5)

    def expect_left_overs(self, tau: float) -> None:
        ends = np.where(self.is_depressed, self.began + self.lengths, -np.inf)
        last_end = np.append(0.0 if self.is_depressed[0] else -np.inf, ends[:-1])
        self.left_over = np.exp((np.maximum.accumulate(last_end) - self.began) / (1.2 * tau))
        self.left_over[self.is_muted] = 0.0

    def __call__(self, shared: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        """For `fit_probit`. Each train's own parameter is the depression that it starts with."""
        rows = np.zeros((len(shared), len(self.drive)))
        gain = math.exp(min(max(shared[GAIN], -5), 5))
        rows[GAIN], rows[SHIFT], rows[MEMORY] = gain * self.drive, -1.0, self.last
        margin = rows[GAIN] - shared[SHIFT] + shared[MEMORY] * self.last
        rows[HUM] = self.hum
        margin += shared[HUM] * self.hum
        by_own: Floats = np.zeros(len(margin))
        if len(shared) > JUMP:
            depression, by_shared, by_own = self.depression(shared, own)
            margin -= depression
            rows[JUMP:] = -by_shared
        z, slope, by_shape = shaped(margin, shared[SHAPE])
        rows *= slope
        rows[SHAPE] = by_shape
        return z, rows, -by_own * slope

    def depression(self, shared: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        """What each spike meets, its derivatives from JUMP on, and that by its train's own.

        (exp(c·d) − 1) / c decays exponentially, and each jump is linear in it too.
        """
        bend, growth, age = self._recovery(shared)
        scaled, step, jump = self._end_to_end(age), -math.expm1(-growth) / bend, growth / bend
        fading = self.left_over[self.train] * np.exp(np.minimum(-age, 30.0))
        trace, left = self._sum(scaled), own[self.train] * fading
        jumped = step * trace
        linear = jumped + left

        at_jumps = scaled[self.jumps]
        total = np.logaddexp.accumulate(at_jumps)

        def by(course: Floats) -> Floats:
            """The derivative of `linear`, by the factor of a `course` that is added to the age."""
            joined = self._end_to_end(course, gap=False)
            joined += 1 - joined.min()
            means = np.exp(np.logaddexp.accumulate(at_jumps + np.log(joined[self.jumps])) - total)
            since: Floats = joined - np.append(0.0, means)[self._jumped]
            return -jumped * since - left * course

        by_time, by_lateness, by_count = map(by, (self.elapsed, self._lateness, self._in_train))
        bent = np.maximum(bend * linear, -0.999)
        depression, slope = np.log1p(bent) / bend, 1 / (1 + bent)
        by_growth = math.exp(-growth) / bend * trace - by_count
        drift, tau = _drift_of(shared), tau_of(shared)
        rows = np.array(
            [
                bend * by_growth * slope,
                (drift * by_lateness - by_time) * (slope / tau),
                (jump * by_growth + left / bend) * slope - depression / bend,
                by_lateness * (slope / -tau),
            ]
        )
        return depression, rows, fading * slope

    def later_bend(self, shared: Floats, depression: Floats) -> Floats:
        """What a term d³/τ in dd/dt would add to the `depression`, to first order."""
        bend, _, age = self._recovery(shared)
        after = np.maximum(depression + shared[JUMP] * self.jumps, 1e-6)
        gaps = np.maximum(np.diff(self.elapsed), 1e-9) / tau_of(shared)
        # The logarithm of what each gap adds to (exp(c·d) − 1) / c.
        added = (3 * np.log(after) + bend * after)[:-1] - gaps + np.log(-np.expm1(-2 * gaps) / 2)
        added = np.append(0.0, added)
        added[self.starts] = -np.inf
        scaled = self._end_to_end(age)
        sums = np.logaddexp.accumulate(added + scaled) - scaled
        extra: Floats = np.exp(np.clip(sums - bend * depression, -50.0, 50.0)) * self.depressed
        return extra

    def trace(self, tau: float, sizes: Floats | None = None) -> Floats:
        """At each spike, Σ size·exp(−age/τ) over the passes before it in its train."""
        return self._sum(self._end_to_end(self.elapsed / tau), sizes)

    def lasting_trace(self, tau: float) -> Floats:
        """The same over the passes of earlier trains too."""
        return self._sum(self.time / tau)

    def input_trace(self, tau: float) -> Floats:
        """The same over all spikes, passed or not."""
        scaled = [each / tau for each in self.elapsed_all]
        sums = [np.expm1(np.logaddexp.accumulate(each) - each) for each in scaled]
        trace: Floats = np.concatenate(sums)[self.kept] * self.enabled
        return trace

    def _recovery(self, shared: Floats) -> tuple[float, float, Floats]:
        """c, c·Δv, and by how many e-folds the start of its train has faded at each spike."""
        bend = min(max(shared[CURVATURE], -2.0), 2.0)
        bend = bend if abs(bend) > _STRAIGHT else _STRAIGHT
        growth = min(max(bend * shared[JUMP], -20.0), 20.0)
        age = (self.elapsed - _drift_of(shared) * self._lateness) / tau_of(shared)
        age -= growth * self._in_train
        return bend, growth, age

    def _end_to_end(self, age: Floats, gap: bool = True) -> Floats:
        ends = np.append(0.0, age[self.starts[1:] - 1] + self._gap * gap)
        scaled: Floats = age + np.cumsum(ends)[self.train]
        return scaled

    def _sum(self, scaled: Floats, sizes: Floats | None = None) -> Floats:
        """`scaled` is the time in e-folds. Logarithms avoid overflow."""
        terms = scaled[self.jumps] + (0 if sizes is None else np.log(sizes[self.jumps]))
        sums = np.append(-np.inf, np.logaddexp.accumulate(terms))
        total: Floats = np.exp(np.clip(sums[self._jumped] - scaled, -50.0, 50.0))
        return total


def shaped(margin: Floats, shape: Floats) -> tuple[Floats, Floats, Floats]:
    """z of p = Φ(z), and its derivatives by the margin and by the parameters of the `SHAPE`.

    p is one half at 0. Whatever the tails, it is 16 % at −1 and 84 % at 1.
    """
    tails, far, skew = shape
    square = margin**2
    wide, near = 1 + _LOGISTIC * square, 9 / (9 + square)
    flattening, lean = np.log((1 + _LOGISTIC) / wide) / 4, margin * np.sqrt(near) / 3
    terms = np.array([flattening, flattening * (1 - near), lean])
    stretch = np.exp(np.minimum(tails * flattening + far * terms[1] + skew * lean, 10.0))
    bend = (tails + far * (1 - near)) * (1 / wide - 1) / 2 + near * (
        2 * far * terms[1] + skew * lean
    )
    z = margin * stretch
    return z, stretch * (1 + bend), z * terms


def tau_of(shared: Floats) -> float:
    """Kept between 0.1 ms and an hour, so that a wild step of the search stays finite."""
    return math.exp(min(max(shared[LOG_TAU], -9.2), 8.2))


def _drift_of(shared: Floats) -> float:
    return min(max(float(shared[DRIFT]), -1.0), 1.0)


def _thinned(passed: Bits) -> Floats:
    """How many spikes each stands for. Passes, and what closely follows them, are all kept."""
    stride = max(1, len(passed) // (_SAMPLES_PER_PASS * max(int(passed.sum()), 200)))
    counts: Floats = stride * (np.arange(len(passed)) % stride == 0).astype(float)
    close = np.convolve(passed, np.ones(3))[: len(passed)] > 0
    counts[close], counts[0] = 1.0, 1.0
    return counts
