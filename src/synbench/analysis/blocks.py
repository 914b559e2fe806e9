"""Readings that wander, and the form of the law that they follow."""

import math

import numpy as np
from numpy.typing import ArrayLike

from synbench.analysis.covariance import covariance95
from synbench.analysis.repeated import mean_of
from synbench.core.checks import Check, Residuals
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity

_SURE = 2.0
"""Times its 95 % interval, for a term to stand out."""


def block_mean(values: ArrayLike, unit: str = "", blocks: int = 6) -> Estimate:
    """The mean of readings in the order of time, with an interval from the scatter between blocks.

    Unlike that of `mean`, it allows for noise that is slower than one reading.
    """
    values = np.asarray(values, float)
    if not 2 <= blocks <= (known := values[np.isfinite(values)]).size:
        raise Refused(f"{known.size} readings make no {blocks} blocks. Ask for two or more.")
    means = np.array([each.mean() for each in np.array_split(known, blocks)])
    return Estimate.around(known.mean(), mean_of(means).estimate().half_width, unit)


def check_form(
    x: ArrayLike,
    residuals: ArrayLike,
    harmless: float = 0.0,
    unit: str = "",
    against: tuple[str, str] = ("time", "s"),
) -> Check:
    """Test whether what a fit leaves over is only noise. It fails on a bend beyond `harmless`."""
    x, left = np.asarray(x, float), np.asarray(residuals, float)
    if x.shape != left.shape or len(np.unique(x)) < 6 or not np.isfinite(x + left).all():
        raise Refused("a test of form needs a residual at each x, and six values of x or more.")
    left, x = left[np.argsort(x)], np.sort(x)
    design = np.polynomial.legendre.legvander(2 * (x - x[0]) / np.ptp(x) - 1, 3)
    terms = np.linalg.lstsq(design, left, rcond=None)[0]
    doubts = np.sqrt(np.diag(covariance95(design, left - design @ terms)))
    bend = float(np.abs(design[:, 2:] @ terms[2:]).max())
    is_bent = bend > harmless and bool((np.abs(terms) > _SURE * doubts)[2:].any())
    size, rms = (format_quantity(each, unit, 2) for each in (bend, math.sqrt(np.mean(left**2))))
    found = f"the fit leaves {rms} rms, with no bend that matters."
    if is_bent:
        found = f"the data bend away from the fitted law by {size}, so its results may be off."
    return Check("form", not is_bent, found, Residuals(x, left, unit, against))
