"""μ, δ, Δv and τ of a stochastic synapse, from which spikes it passed.

Given the earlier outputs, the depression that a spike meets is known but for a few parameters, so
the likelihood of a record is a probit. Each value comes from the simplest model that the record
allows. Its interval comes from the model with every next term, hum and a wandering offset.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synbench.analysis.belief import Belief
from synbench.analysis.outcome_hum import OutcomeHum
from synbench.analysis.probit import ProbitFit, inverse_of
from synbench.analysis.rivals import RIVALS, blocks_of, widened
from synbench.analysis.spike_fit import fit_spikes
from synbench.analysis.spike_model import (
    CURVATURE,
    DRIFT,
    FAR_TAILS,
    GAIN,
    JUMP,
    LOG_TAU,
    MEMORY,
    SHAPE,
    SHIFT,
    SKEW,
    TAILS,
    Response,
    SpikeModel,
    shaped,
    tau_of,
)
from synbench.analysis.wander import Wander
from synbench.core.arrays import Floats, Integers
from synbench.core.estimate import Z95, Estimate

_UNKNOWN = 100.0
"""The spread of a prior that says nothing."""
_NEXT_TERMS = {MEMORY: 0.2, TAILS: 0.7, FAR_TAILS: 0.5, SKEW: 0.2, CURVATURE: 0.2, DRIFT: 0.15}
"""How large each may well be."""
_SHOWN = 2.2
"""The standard deviations from which a next term counts as shown by the record."""
_SUSPECT = 2.5
_OUTDONE = 6.0
"""In χ²: the better rival makes the record twenty times as likely."""
_WANDERS = np.geomspace(0.003, 0.4, 12)
_VAGUEST = 0.35
"""A standard error of a logarithm past which its interval means little."""
_UNLIKELY = 1e-4
_EARLIER_BEND = 0.12
"""A parabola that bends as much where it is measured needs this share more correction to τ."""
_WIDTH_OF_LOGISTIC = 0.07
"""How far a logistic curve's δ moves, if it is taken from the middle slope or from the variance."""
_DOUBT_OF_HUM = 0.2
"""Of what hum would add to δ. Its phase is not known exactly."""


@dataclass(frozen=True)
class Depression:
    tau: Estimate
    dv_over_delta: Estimate
    dv: Estimate | None


class DepressionFit:
    """Of trains in the order of time, with depression on or off.

    `offset` and `delta` are earlier measurements, whose intervals carry into the result, or else
    first guesses. Without them, all trains must be at one level. With `ideal`, the die is taken to
    have none of the next terms, which a record at one drive could not show.
    """

    def __init__(
        self,
        trains: Sequence[Response],
        offset: Estimate | float | None = None,
        delta: Estimate | float | None = None,
        mains: Sequence[float] = (50.0, 60.0),
        ideal: bool = False,
    ) -> None:
        self._mains, self._has_volts = () if ideal else mains, delta is not None
        self._is_ideal = ideal
        self._wanders = _WANDERS * (1e-6 if ideal else 1.0)
        self._delta = delta.value if isinstance(delta, Estimate) else delta or 1.0
        self._offset = offset.value if isinstance(offset, Estimate) else offset or 0.0
        if offset is None:
            self._offset = trains[0].level
        self.model = SpikeModel(trains, self._offset, self._delta)
        self._began = np.array([train.began for train in trains])
        self._size = DRIFT + 1 if self.model.is_depressed.any() else JUMP
        terms = dict.fromkeys(_NEXT_TERMS, 1e-6) if ideal else _NEXT_TERMS
        self._spreads = np.array([terms.get(n, _UNKNOWN) for n in range(self._size)])
        self._spreads[GAIN] = 1.0 if delta else 1e-6
        for index, earlier in ((GAIN, delta), (SHIFT, offset)):
            if isinstance(earlier, Estimate):
                self._spreads[index] = earlier.half_width / Z95 / self._delta + 1e-6

    @cached_property
    def result(self) -> Depression | None:
        """None if the record shows no depression, or too little to tell Δv from τ."""
        if not (self._fit.settled and (jump := float(self._fit.shared[JUMP])) > 0):
            return None

        def log_jump(value: float) -> float:
            return jump * math.exp(min(value - 1, 50))

        if max(self._full.along(self._unit(JUMP) / jump)[1], self._error(LOG_TAU)) > _VAGUEST:
            return None
        straight = self._full.without([CURVATURE]).mean[LOG_TAU] - self._full.mean[LOG_TAU]
        forms = 0.0, -_EARLIER_BEND * straight
        by_jump = self._unit(JUMP) / jump
        dv = self._estimate(by_jump - self._unit(GAIN), lambda x: self._delta * log_jump(x), "V")
        return Depression(
            self._estimate(self._unit(LOG_TAU), math.exp, "s", -min(forms), max(forms)),
            self._estimate(by_jump, lambda x: log_jump(x) / self._span, "", self._doubt_of_width),
            dv if self._has_volts else None,
        )

    @property
    def delta(self) -> Estimate:
        """Half the distance from p = 16 % to p = 84 %."""
        return self._estimate(
            -self._unit(GAIN),
            lambda x: self._span * self._delta * math.exp(x),
            "V",
            self._doubt_of_width,
        )

    @property
    def offset(self) -> Estimate:
        """The mean over the time of the record."""
        gain, shift = self._fit.shared[[GAIN, SHIFT]].tolist()
        delta = self._delta * math.exp(-gain)
        return self._estimate(
            self._unit(SHIFT) - shift * self._unit(GAIN),
            lambda x: self._offset + delta * (x + shift * gain),
            "V",
        )

    def term(self, index: int, scale: float = 1.0, unit: str = "") -> Estimate:
        """One of the next terms."""
        return Estimate.around(
            scale * self._full.mean[index], Z95 * scale * self._error(index), unit
        )

    def shows(self, index: int, sigmas: float = _SHOWN) -> bool:
        return self._full.sigmas(index) > sigmas

    @cached_property
    def misfit(self) -> float:
        """The chance that `RIVALS` would explain so much of a die that has none of them."""
        return self._misfit_beside(None)

    @property
    def follows_model(self) -> bool:
        return self.misfit >= _UNLIKELY

    @property
    def best_rival(self) -> str | None:
        """The one of `RIVALS` that explains the misfit, if only one does."""
        chances = {name: self._misfit_beside(name) for name in RIVALS}
        second, best = sorted(chances, key=chances.__getitem__)[-2:]
        return best if chances[best] > 0.01 > 10 * chances[second] else None

    @property
    def unseen(self) -> tuple[float, float]:
        """By what factors Δv and τ could be off, with one of `RIVALS` that is too small to show."""

        def factor(gradient: Floats) -> float:
            value = self._simplest.along(gradient)[0]
            found = (rival.along(gradient) for rival in self._rivals)
            return math.exp(min(max(abs(mean - value) + Z95 * error for mean, error in found), 9))

        by_jump = self._unit(JUMP) / float(self._fit.shared[JUMP])
        return factor(by_jump - self._unit(GAIN)), factor(self._unit(LOG_TAU))

    @property
    def wander(self) -> Wander:
        """Of the offset, in δ, over equally long blocks of the record."""
        return self._widest[1]

    @property
    def hum(self) -> OutcomeHum:
        """In δ."""
        return self._fitted[1]

    def response_to_offset(self, p: Floats, rates: Floats) -> Floats:
        """How far the steady p of regular trains falls, for each δ that the offset rises."""
        from scipy.special import ndtri

        density = np.exp(-(ndtri(p) ** 2) / 2) / math.sqrt(2 * math.pi)
        product = max(float(self._fit.shared[JUMP]), 0.0) * tau_of(self._fit.shared)
        response: Floats = density / (1 + density * product * rates)
        return response

    def time_shares(self, began: Floats) -> Floats:
        """The share of the spikes of the trains that `began` then, in each block of `wander`."""
        chosen = np.isin(self._began, began)[self.model.train] * self.model.counts
        shares: Floats = np.bincount(self._block, chosen) / max(chosen.sum(), 1.0)
        return shares

    def residuals(self) -> tuple[Floats, Floats]:
        """Times, and how many more spikes passed around each than the fit expects, in σ."""
        fit, block = self._fit, self._block
        weights = np.bincount(block, fit.weights)
        seen = np.flatnonzero(weights > 1)
        times = np.bincount(block, fit.weights * self.model.time)[seen] / weights[seen]
        return times, np.bincount(block, fit.pulls)[seen] / np.sqrt(weights[seen])

    def margins(self) -> Floats:
        """For each spike of `model`, z of the fitted p = Φ(z)."""
        return self.model(self._fit.shared, self._fit.own)[0]

    def curve(self, levels: Floats) -> Floats:
        """The fitted p with depression off, hum and memory left out."""
        from scipy.special import ndtr

        margins = (levels - self.offset.value) / self.delta.value * self._span
        return ndtr(shaped(margins, self._simplest.mean[SHAPE])[0])

    def _misfit_beside(self, rival: str | None) -> float:
        from scipy.special import chdtrc

        wide = self._with(*range(self._size, self._size + len(RIVALS)))
        others = [index for index, name in enumerate(RIVALS, self._size) if name != rival]
        sizes, covariance = wide.mean[others], wide.covariance[np.ix_(others, others)]
        return float(chdtrc(len(sizes), sizes @ inverse_of(covariance) @ sizes))

    def _estimate(
        self,
        gradient: Floats,
        through: Callable[[float], float],
        unit: str,
        below: float = 0.0,
        above: float | None = None,
    ) -> Estimate:
        """The interval spans that of every model that the record has a word for."""
        ends = []
        for belief in (self._simplest, self._full, self._bent_later, *self._suspects):
            value, error = belief.along(gradient)
            found = Estimate.around(value, Z95 * error).widened(below, above)
            ends += [found.low, found.high]
        values = self._simplest.along(gradient)[0], min(ends), max(ends)
        value, low, high = (through(min(max(each, -50.0), 50.0)) for each in values)
        return Estimate(value, low, high, unit)

    @property
    def _doubt_of_width(self) -> float:
        tails = max(
            abs(self._simplest.mean[TAILS]), abs(self._full.mean[TAILS]) - self._error(TAILS)
        )
        shape = math.hypot(tails, 2 * self._simplest.mean[SKEW])
        return math.hypot(_WIDTH_OF_LOGISTIC * shape, _DOUBT_OF_HUM * self.hum.variance / 2)

    @cached_property
    def _span(self) -> float:
        """A skewed curve takes more than two of the model's units from 16 % to 84 %."""
        margins = np.linspace(-3, 3, 601)
        z = shaped(margins, self._simplest.mean[SHAPE])[0]
        return float(np.ptp(np.interp([-1, 1], z, margins))) / 2

    def _unit(self, index: int) -> Floats:
        unit: Floats = np.eye(len(self._full.mean))[index]
        return unit

    def _error(self, index: int) -> float:
        return self._full.along(self._unit(index))[1]

    @cached_property
    def _simplest(self) -> Belief:
        """Terms are dropped one by one, since two may stand in for each other."""
        belief, left = self._full, [index for index in _NEXT_TERMS if index < self._size]
        while left and belief.sigmas(weakest := min(left, key=belief.sigmas)) < _SHOWN:
            belief = belief.without([weakest])
            left.remove(weakest)
        return belief

    @cached_property
    def _full(self) -> Belief:
        return self._with()

    @cached_property
    def _bent_later(self) -> Belief:
        """Recovery may bend as tanh does, with d³ and no d². A record cannot tell the two apart."""
        if self._is_ideal or self._size == JUMP:
            return self._full
        return self._with(self._size + len(RIVALS)).without([CURVATURE])

    @cached_property
    def _rivals(self) -> list[Belief]:
        """With each of `RIVALS` alone."""
        return [self._with(n) for n in range(self._size, len(self._widest[0].mean) - 1)]

    @cached_property
    def _suspects(self) -> list[Belief]:
        """The rivals that the record hints at, unless another explains that hint far better."""
        sigmas = [rival.sigmas(index) for index, rival in enumerate(self._rivals, self._size)]
        least = max(_SUSPECT**2, max(sigmas, default=0.0) ** 2 - _OUTDONE)
        return [rival for rival, each in zip(self._rivals, sigmas, strict=True) if each**2 > least]

    def _with(self, *kept: int) -> Belief:
        """Of the terms beyond the model, only these."""
        widest = self._widest[0]
        return widest.without([n for n in range(self._size, len(widest.mean)) if n not in kept])

    @cached_property
    def _widest(self) -> tuple[Belief, Wander]:
        return widened(self.model, self._fit, self._spreads, self._block, self._wanders)

    @cached_property
    def _block(self) -> Integers:
        return blocks_of(self.model, self._fit)

    @property
    def _fit(self) -> ProbitFit:
        return self._fitted[0]

    @cached_property
    def _fitted(self) -> tuple[ProbitFit, OutcomeHum]:
        return fit_spikes(self.model, self._spreads, self._mains)
