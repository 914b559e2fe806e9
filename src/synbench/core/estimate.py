"""Results with intervals."""

import math
from dataclasses import dataclass

from synbench.core.quantities import format_quantity

Z95 = 1.959963984540054


@dataclass(frozen=True)
class Estimate:
    """A result: its `value`, the `low` and `high` ends of its 95 % interval, and its `unit`."""

    value: float
    low: float
    high: float
    unit: str = ""

    @classmethod
    def around(cls, value: float, reach: float, unit: str = "") -> "Estimate":
        """An interval of `value` ± `reach`, which is its half-width."""
        return cls(float(value), float(value - reach), float(value + reach), unit)

    @property
    def half_width(self) -> float:
        """Half the interval's width."""
        return (self.high - self.low) / 2

    @property
    def reach(self) -> float:
        """Another name for `half_width`."""
        return self.half_width

    def holds(self, value: float) -> bool:
        return self.low <= value <= self.high

    def within(self, low: float, high: float) -> bool:
        """Whether the whole interval lies between two limits. Never, if it is not finite."""
        finite = all(map(math.isfinite, (self.value, self.low, self.high)))
        return finite and low <= self.low and self.high <= high

    def widened(self, below: float, above: float | None = None) -> "Estimate":
        """With an independent error added in quadrature, such as an instrument's accuracy."""
        low = self.value - math.hypot(self.value - self.low, below)
        high = self.value + math.hypot(self.high - self.value, below if above is None else above)
        return Estimate(self.value, low, high, self.unit)

    def texts(self) -> tuple[str, str, str]:
        """Value, low and high, with as many digits as the interval earns."""
        size = max(abs(self.low), abs(self.high))
        digits = 4
        if 0 < self.half_width < math.inf and size > 0:
            earned = math.floor(math.log10(size)) - math.floor(math.log10(self.half_width)) + 2
            digits = min(max(earned, 2), 8)
        value, low, high = (
            format_quantity(number, self.unit, digits)
            for number in (self.value, self.low, self.high)
        )
        return value, low, high

    def __str__(self) -> str:
        return "{} ({} to {})".format(*self.texts())
