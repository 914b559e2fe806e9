"""Intervals of a least-squares fit whose residuals need not be independent."""

import numpy as np

from synbench.analysis.intervals import t95
from synbench.core.arrays import Floats


def covariance95(jacobian: Floats, residuals: Floats) -> Floats:
    """The parameters' covariance, scaled so that the root of its diagonal is a 95 % half-width.

    Where a law misses the data, neighbouring residuals agree and so count as fewer points.
    """
    spare = len(residuals) - jacobian.shape[1]
    power = float(residuals @ residuals)
    likeness = float(residuals[1:] @ residuals[:-1]) / power if power else 0.0
    likeness = min(max(likeness, 0.0), 0.95)
    independent = max(spare * (1 - likeness) / (1 + likeness), 1.0)
    scales = np.linalg.norm(jacobian, axis=0)
    scales[scales == 0] = 1.0
    scaled = jacobian / scales
    # The small ridge gives a parameter that the data cannot fix a huge interval, not an error.
    inverse = np.linalg.inv(scaled.T @ scaled + 1e-14 * np.eye(len(scales)))
    factor = power / independent * t95(independent) ** 2
    matrix: Floats = factor * inverse / np.outer(scales, scales)
    return matrix
