"""What a procedure tested before it trusted its results."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Residuals:
    """What a fit leaves over: `values` in `unit`, at each `x`. `against` is x's name and unit."""

    x: ArrayLike
    values: ArrayLike
    unit: str = ""
    against: tuple[str, str] = ("time", "s")


@dataclass(frozen=True, eq=False)
class Check:
    """One test of what the results rest on. One that has not `passed` makes a step inconclusive.

    `found` is a sentence: what was seen and, unless it passed, what to do about it.
    """

    name: str
    passed: bool
    found: str
    residuals: Residuals | None = None
