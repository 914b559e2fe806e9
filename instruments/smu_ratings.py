"""The ranges of a meter or a source-measure unit, as its data sheet has them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from synbench.core.readings import Accuracy, Range

Function = Literal["VOLT", "CURR"]
Ranges = Mapping[Function, tuple[Range, ...]]

MAINS = 50.0
"""Taken for every grid: whole cycles stay whole at 60 Hz, and only get shorter."""


@dataclass(frozen=True)
class Ratings:
    """Of one model."""

    source: Ranges
    meter: Ranges
    lowest_compliance: Mapping[Function, float]


def ranges(
    *rows: tuple[float, float, float, float], glitch: float = 0.0, reach: float = 1.05
) -> tuple[Range, ...]:
    """From a data sheet's rows: range, step, and accuracy as per cent plus offset."""
    return tuple(
        Range(-size * reach, size * reach, step, Accuracy(percent / 100, offset), glitch)
        for size, step, percent, offset in rows
    )


def nominal(chosen: Range) -> float:
    """Its name, which has one digit."""
    return float(f"{chosen.high:.0e}")
