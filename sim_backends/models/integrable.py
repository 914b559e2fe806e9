"""A curve whose mean is exact, for pulses far too brief for any grid."""

from collections.abc import Callable
from dataclasses import dataclass

from synbench.sim_backends.signals import Curve, Signal


@dataclass(frozen=True, eq=False, kw_only=True)
class Integrable(Curve):
    area: Callable[[float, float], float]
    """The integral between two times."""

    def mean(self, start: float, stop: float) -> float:
        return self.area(start, stop) / (stop - start) if stop > start else self.value(start)

    def scaled(self, factor: float) -> Signal:
        return Integrable(
            lambda times: self.function(times) * factor,
            self.marks,
            area=lambda start, stop: self.area(start, stop) * factor,
        )
