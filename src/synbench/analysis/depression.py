"""Δv and τ of a depressing stochastic synapse, from which spikes it passed.

Given the earlier outputs, the depression that a spike meets is known but for Δv and τ. So the
likelihood of a record is a probit: p = Φ((level − μ − Δv·Σ exp(−age/τ)) / δ), summed over the
spikes that have passed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from synbench.analysis.intervals import log_normal
from synbench.analysis.probit import Probit, ProbitFit, fit_probit
from synbench.core.arrays import Bits, Floats
from synbench.core.estimate import Z95, Estimate

_UNKNOWN = 100.0
"""The spread of a prior that says nothing."""
_LEFT_OVER = 5.0
"""In δ: how much depression the pause before a train may have taken away."""
_TRIED_TAUS = np.geomspace(0.01, 3.0, 5)
_SPIKES_FOR_GUESS = 6000
_VAGUEST = 0.35
"""A standard error of a logarithm past which its interval means little."""
_UNLIKELY = 1e-5
_NUDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Response:
    """One train with depression on, at one level of voff."""

    times: Floats
    passed: Bits
    level: float


@dataclass(frozen=True)
class Depression:
    """`dv` needs an earlier measurement of δ; `offset` and `delta` need one of μ as well."""

    tau: Estimate
    dv_over_delta: Estimate
    dv: Estimate | None
    offset: Estimate | None
    delta: Estimate | None


class DepressionFit:
    """`offset` and `delta` are earlier measurements, whose intervals carry into the result.

    Without both, all trains must be at one level.
    """

    def __init__(
        self,
        trains: Sequence[Response],
        offset: Estimate | None = None,
        delta: Estimate | None = None,
    ) -> None:
        self._offset, self._delta = offset, delta
        sizes = np.array([len(train.times) for train in trains])
        self._starts = np.cumsum(sizes) - sizes
        self._train = np.repeat(np.arange(len(trains)), sizes)
        self._elapsed = np.concatenate([train.times - train.times[0] for train in trains])
        # End to end, as if with no pause. Each train's own parameter stands for the real one.
        lengths = self._elapsed[self._starts + sizes - 1]
        self._times = self._elapsed + (np.cumsum(lengths) - lengths)[self._train]
        self._passed = np.concatenate([train.passed for train in trains])
        # The parameters: δ's and μ's departure from the earlier values, Δv/δ, and log τ.
        self._spreads = np.full(4, _UNKNOWN)
        self._drive = np.zeros(len(self._times))
        if offset and delta:
            self._spreads[:2] = (
                np.array([delta.half_width, offset.half_width]) / Z95 / delta.value + 1e-9
            )
            levels = np.array([train.level for train in trains])
            self._drive = ((levels - offset.value) / delta.value)[self._train]

    @cached_property
    def result(self) -> Depression | None:
        """None if the record shows no depression, or too little to tell Δv from τ."""
        fit = self._fit
        gain, shift, jump, log_tau = fit.shared.tolist()
        if not (fit.settled and jump > 0 and gain > -1):
            return None

        def error(*gradient: float) -> float:
            return math.sqrt(max(float(np.array(gradient) @ fit.covariance @ gradient), 0.0))

        if not max(error(0, 0, 1 / jump, 0), error(0, 0, 0, 1)) < _VAGUEST:
            return None
        tau = log_normal(math.exp(log_tau), error(0, 0, 0, 1), "s")
        ratio = log_normal(jump, error(0, 0, 1 / jump, 0), "")
        if self._delta is None:
            return Depression(tau, ratio, None, None, None)
        if self._offset is None:  # The drive is unknown, so the record says nothing of δ.
            both = math.hypot(
                error(0, 0, 1 / jump, 0), self._delta.half_width / Z95 / self._delta.value
            )
            dv = log_normal(jump * self._delta.value, both, "V")
            return Depression(tau, ratio, dv, None, None)
        by_gain = -1 / (1 + gain)
        offset, delta = self._offset.value, self._delta.value / (1 + gain)
        half_width = Z95 * delta * error(shift * by_gain, 1, 0, 0)
        return Depression(
            tau,
            ratio,
            log_normal(jump * delta, error(by_gain, 0, 1 / jump, 0), "V"),
            Estimate.around(offset + shift * delta, half_width, "V"),
            log_normal(delta, error(by_gain, 0, 0, 0), "V"),
        )

    @cached_property
    def misfit(self) -> float:
        """The chance of so poor a fit from a die that follows the model.

        A likelihood-ratio test against a model that also has facilitation on three time scales,
        a faster and a slower depression, and a μ that moves when depression is turned on.
        """
        from scipy.special import chdtrc

        fit, every = self._fit, np.ones(len(self._times), bool)
        tau = _tau(fit.shared[3])
        others = np.array(
            [self._trace(every, tau * share) for share in (1 / 25, 1 / 5, 1)]
            + [self._trace(self._passed, tau * share) for share in (1 / 8, 4)]
            + [every]
        )
        others /= np.maximum(others.max(axis=1, keepdims=True), 1.0)

        def wider(shared: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
            z, by_shared, by_own = self._model(shared[:4], own)
            return z + shared[4:] @ others, np.vstack((by_shared, others)), by_own

        spreads = np.append(self._spreads, np.full(len(others), _UNKNOWN))
        trials = Probit(self._passed, self._starts, spreads, _LEFT_OVER)
        better = fit_probit(trials, wider, np.append(fit.shared, np.zeros(len(others))), fit.own)
        return float(chdtrc(len(others), 2 * (better.likelihood - fit.likelihood)))

    @property
    def follows_model(self) -> bool:
        return self.misfit >= _UNLIKELY

    def margins(self) -> Floats:
        """For each spike, the fitted drive less the depression that it met, in δ."""
        return self._model(self._fit.shared, self._fit.own)[0]

    @cached_property
    def _fit(self) -> ProbitFit:
        trials = Probit(self._passed, self._starts, self._spreads, _LEFT_OVER)
        return fit_probit(trials, self._model, self._guess(), np.zeros(len(self._starts)))

    def _guess(self) -> Floats:
        """The best of a few τ, on a sample of the spikes. With τ fixed there is one maximum."""
        count = len(self._times)
        # An irrational stride does not fall into step with bursts.
        strides = np.arange(min(count, _SPIKES_FOR_GUESS)) * (math.sqrt(5) - 1) / 2 % 1
        sample = np.unique((strides * count).astype(int))
        drive = self._drive[sample]
        trials = Probit(self._passed[sample], np.zeros(1, int), self._spreads[:3], _LEFT_OVER)

        def linear(rows: Floats, shared: Floats, _: Floats) -> tuple[Floats, Floats, Floats]:
            return drive + shared @ rows, rows, np.zeros(len(drive))

        fits = {}
        for tau in _TRIED_TAUS:
            rows = np.array([drive, -np.ones(len(drive)), -self._trace(self._passed, tau)[sample]])
            fits[tau] = fit_probit(trials, partial(linear, rows), np.zeros(3), np.zeros(1))
        best = max(fits, key=lambda tau: fits[tau].likelihood)
        return np.append(fits[best].shared, math.log(best))

    def _model(self, shared: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        gain, shift, jump, log_tau = shared
        tau, left_over = _tau(log_tau), own[self._train]
        trace, fading = self._trace(self._passed, tau), np.exp(-self._elapsed / tau)
        slower = (self._trace(self._passed, tau * math.exp(_NUDGE)) - trace) / _NUDGE
        z = (1 + gain) * self._drive - shift - jump * trace + left_over * fading
        by_tau = left_over * fading * self._elapsed / tau - jump * slower
        return z, np.array([self._drive, np.full(len(z), -1.0), -trace, by_tau]), fading

    def _trace(self, events: Bits, tau: float) -> Floats:
        """At each spike, Σ exp(−age/τ) over the events before it. Logarithms avoid overflow."""
        scaled = self._times / tau
        sums = np.concatenate(([-np.inf], np.logaddexp.accumulate(scaled[events])))
        trace: Floats = np.exp(sums[np.cumsum(events) - events] - scaled)
        return trace


def _tau(logarithm: float) -> float:
    """Kept between 0.1 ms and an hour, so that a wild step of the search stays finite."""
    return math.exp(min(max(logarithm, -9.2), 8.2))
