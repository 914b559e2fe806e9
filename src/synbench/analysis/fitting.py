"""A mean and a curve fit for any data, each with 95 % intervals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from synbench.analysis.covariance import covariance95
from synbench.analysis.repeated import mean_of
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate


def mean(values: ArrayLike, unit: str = "") -> Estimate:
    """The mean of independent readings, with Student's interval. NaNs are passed over.

    The interval covers the scatter alone. Add a meter's accuracy with `Estimate.widened`.
    """
    values = np.asarray(values, float)
    if (known := values[np.isfinite(values)]).size < 2:
        raise Refused(f"a mean with an interval needs two readings or more, not {known.size}.")
    return mean_of(known).estimate(unit)


def fit_curve(
    function: Callable[..., Floats], x: ArrayLike, y: ArrayLike, /, **guesses: float
) -> dict[str, Estimate]:
    """Fit `y = function(x, **parameters)` by least squares, and give each parameter by its name.

    Give each a first guess of about the right size. Points with a NaN are passed over. Where the
    curve misses neighbouring points in the same direction, the intervals are widened.
    """
    from scipy.optimize import least_squares

    x, y = np.asarray(x, float), np.asarray(y, float)
    if x.shape != y.shape or x.ndim != 1:
        raise Refused("x and y must be two lists of one length.")
    known = np.isfinite(x) & np.isfinite(y)
    if not 0 < len(guesses) < known.sum():
        raise Refused("a fit needs a guess for each parameter, and more points than parameters.")
    x, y, start = x[known], y[known], np.array(list(guesses.values()), float)
    # The solver's tolerances are for numbers near one, not for picoamperes.
    sizes, spread = np.where(start, np.abs(start), 1.0), np.ptp(y) or 1.0

    def residuals(scaled: Floats) -> Floats:
        curve = function(x, **dict(zip(guesses, scaled * sizes, strict=True)))
        return np.asarray((curve - y) / spread)

    fit = least_squares(residuals, start / sizes, x_scale="jac")
    if not fit.success:
        raise Refused("the fit did not settle. Give better guesses.")
    half_widths = sizes * np.sqrt(np.diag(covariance95(np.asarray(fit.jac), fit.fun)))
    return dict(zip(guesses, map(Estimate.around, fit.x * sizes, half_widths), strict=True))
