"""What a gate's current did while it was left alone."""

import math
from dataclasses import dataclass

import numpy as np

from synbench.analysis.blocks import block_mean
from synbench.analysis.currents import Metered
from synbench.core.arrays import Floats
from synbench.core.checks import Check, Residuals
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity

_BLOCKS = 6


@dataclass(frozen=True, eq=False)
class Held:
    times: Floats
    currents: Floats
    seconds: float

    def mean(self, before: Metered) -> Estimate:
        """`before` was read on the same range, with the same null."""
        if np.isfinite(self.currents).sum() < _BLOCKS:
            return before.estimate("A")
        mean = block_mean(self.currents, "A", _BLOCKS)
        return mean.widened(math.hypot(before.accuracy.bound(mean.value), before.noise))

    def check(self, target: float, allowed: float) -> Check:
        inside = np.abs(self.currents.reshape(_BLOCKS, -1).mean(axis=1) - target) <= allowed
        lasted = self.seconds * int(np.argmin(np.append(inside, False))) / _BLOCKS
        whole, part = (format_quantity(each, "s", 3) for each in (self.seconds, lasted))
        found = f"The current stayed within the tolerance for {whole}, and the result is its mean."
        if not inside.all():
            spread = float(np.ptp(np.nan_to_num(self.currents, nan=target))) / target
            found = (
                f"the current stayed within the tolerance for only {part} of {whole}, and moved "
                f"by {spread:.2%} in all. Widen the tolerance, or shorten hold."
            )
        left = Residuals(self.times, self.currents - target, "A")
        return Check("hold", bool(inside.all()), found, left)
