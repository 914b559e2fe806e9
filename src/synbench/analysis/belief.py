"""A normal distribution over a fit's parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from synbench.analysis.probit import inverse_of
from synbench.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Belief:
    """What is known of the parameters."""

    mean: Floats
    covariance: Floats

    def without(self, dropped: Sequence[int]) -> "Belief":
        """Given that some of them are zero."""
        across = self.covariance[:, dropped]
        leverage = across @ inverse_of(across[list(dropped)]) if len(dropped) else across
        return Belief(
            self.mean - leverage @ self.mean[list(dropped)], self.covariance - leverage @ across.T
        )

    def along(self, gradient: Floats) -> tuple[float, float]:
        variance = max(float(gradient @ self.covariance @ gradient), 0.0)
        return float(gradient @ self.mean), math.sqrt(variance)

    def sigmas(self, index: int) -> float:
        return abs(float(self.mean[index])) / math.sqrt(max(self.covariance[index, index], 1e-30))
