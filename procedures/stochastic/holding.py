"""Whether a programmed p stays on target, from counts that are spread over a hold time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from synbench.analysis.blocks import block_mean
from synbench.analysis.intervals import proportion, t95
from synbench.analysis.outcome_hum import OutcomeHum, hum_in_share
from synbench.analysis.spike_model import Response
from synbench.core.arrays import Floats
from synbench.core.estimate import Estimate

BLOCKS = 10
_SURE = 3.3
"""Standard deviations, for any of the blocks."""


@dataclass(frozen=True)
class Held:
    """Trains with injection off, in the order of time."""

    trains: Sequence[Response]
    mains: Sequence[float]

    @cached_property
    def hum(self) -> OutcomeHum:
        return hum_in_share([(train.times, train.passed) for train in self.trains], self.mains)

    @cached_property
    def counted(self) -> Estimate:
        """p, as if the spikes were independent."""
        passed = np.concatenate([train.passed for train in self.trains])
        p = proportion(int(passed.sum()), len(passed))
        return Estimate(*self._without_hum(np.array([p.value, p.low, p.high])).tolist())

    @cached_property
    def shares(self) -> Floats:
        return self._without_hum(np.array([train.passed.mean() for train in self.trains]))

    @cached_property
    def ages(self) -> Floats:
        """Of each train's middle, from the start of the first."""
        middles = np.array([train.began + np.ptp(train.times) / 2 for train in self.trains])
        return middles - self.trains[0].began

    @property
    def seconds(self) -> float:
        return float(self.ages[-1] + np.ptp(self.trains[-1].times) / 2)

    @cached_property
    def p(self) -> Estimate:
        """The mean, with an interval from the scatter between trains where that is wider."""
        p, reach = self.counted, block_mean(self.shares, blocks=len(self.trains)).half_width
        low, high = min(p.low, p.value - reach), max(p.high, p.value + reach)
        return Estimate(p.value, max(low, 0.0), min(high, 1.0))

    @cached_property
    def creep(self) -> Estimate:
        """How far p moves for each tenfold of time, as it does where trapped charge relaxes."""
        decades = np.log10(self.ages) - np.log10(self.ages).mean()
        slope = float(decades @ self.shares / (decades @ decades))
        left, spare = self.shares - self.shares.mean() - slope * decades, len(decades) - 2
        variance = max(float(left @ left) / spare, self._counting_error**2)
        return Estimate.around(slope, t95(spare) * math.sqrt(variance / (decades @ decades)))

    @property
    def at_end(self) -> float:
        decades = math.log10(self.seconds) - float(np.log10(self.ages).mean())
        return self.p.value + (0.0 if self.creep.holds(0) else self.creep.value * decades)

    @property
    def wanders(self) -> bool:
        """Whether the trains scatter by more than twice what counting explains."""
        return bool(self.shares.std(ddof=1) > 2 * self._counting_error)

    def stays_within(self, low: float, high: float) -> bool:
        margin = _SURE * self._counting_error
        ever_left = self.shares.min() < low - margin or self.shares.max() > high + margin
        return self.p.within(low, high) and low <= self.at_end <= high and not ever_left

    def leaves_after(self, low: float, high: float) -> float:
        """Seconds until the creep would carry p out of the band."""
        room = (high if self.creep.value > 0 else low) - self.at_end
        return self.seconds * math.pow(10, min(room / self.creep.value, 9.0))

    @property
    def _counting_error(self) -> float:
        return self.counted.half_width / 2 * math.sqrt(len(self.trains))

    def _without_hum(self, shares: Floats) -> Floats:
        """Hum widens the curve, which pulls p toward one half."""
        from scipy.special import ndtr, ndtri

        if not self.hum.amplitudes:
            return shares
        z = ndtri(np.clip(np.mean([train.passed.mean() for train in self.trains]), 1e-3, 1 - 1e-3))
        part = min(self.hum.variance * 2 * math.pi * math.exp(z**2), 0.5)
        corrected: Floats = ndtr(ndtri(shares) / math.sqrt(1 - part))
        return corrected
