"""What kills a die. Each level has a margin, so an instrument's error at a limit does no harm."""

from dataclasses import dataclass

from synbench.core.quantities import format_quantity

_VOLTS_OF_MARGIN = 0.3
_SHARE_OF_MARGIN = 0.1


@dataclass(frozen=True)
class Limit:
    low: float
    high: float
    unit: str = "V"
    above_supply: bool = False
    """`high` counts from the supply's actual level."""
    longest: tuple[float, float] | None = None
    """A level, and the seconds for which the pin may stay above it at a stretch."""

    def breach(self, pin: str, level: float, supply: float) -> str | None:
        """Why that level is fatal, if it is."""
        high = self.high + max(supply, 0.0) if self.above_supply else self.high
        margin = _VOLTS_OF_MARGIN if self.unit == "V" else _SHARE_OF_MARGIN * high
        if self.low - margin <= level <= high + margin:
            return None
        reached, limit = (
            format_quantity(value, self.unit)
            for value in (level, high if level > high else self.low)
        )
        follows = self.above_supply and level > high
        context = f" with the supply at {format_quantity(supply, 'V')}" if follows else ""
        return f"{pin} reached {reached}, past its limit of {limit}{context}"

    def endurance(self, level: float) -> float | None:
        """Seconds for which the pin survives that level, where time matters."""
        if self.longest is None or level <= self.longest[0] + _VOLTS_OF_MARGIN:
            return None
        return self.longest[1] * (1 + _SHARE_OF_MARGIN)

    def overstay(self, pin: str) -> str:
        assert self.longest is not None
        return f"{pin} stayed above {self.longest[0]:g} V for more than {self.longest[1]:g} s"


UP_TO_SUPPLY = Limit(0.0, 0.0, above_supply=True)
PAD = Limit(-0.3, 0.3, above_supply=True)
"""Within a protection diode's drop of the rails."""
TUNNELING_PIN = Limit(0.0, 16.0, longest=(6.0, 60.0))
