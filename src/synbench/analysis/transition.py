"""The error function through counts of passed spikes: p = Φ((level − offset) / width)."""

from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.estimate import Z95, Estimate


@dataclass(frozen=True)
class Transition:
    """A probability that rises as Φ((level − `offset`) / `width`)."""

    offset: Estimate
    width: Estimate
    misfit: float
    """The chance of a fit as poor as this one, if the curve is an error function."""

    def p(self, levels: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((levels - self.offset.value) / self.width.value)


def fit_transition(levels: Floats, passed: Floats, sent: Floats) -> Transition | None:
    """Fit an error function to how many of the trials `sent` at each level `passed`.

    It gives None unless the share rises, with two levels or more on the way up.
    """
    from scipy.special import chdtrc, ndtr, ndtri

    partial = (passed > 0) & (passed < sent)
    if len(np.unique(levels[partial])) < 2:
        return None
    centre, spread = levels[partial].mean(), levels[partial].std()
    design = np.vander((levels - centre) / spread, 2)
    line = np.linalg.lstsq(design[partial], ndtri(passed / sent)[partial], rcond=None)[0]
    for _ in range(100):
        z = np.clip(design @ line, -7, 7)
        p, density = ndtr(z), np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        variance = p * ndtr(-z)
        covariance = np.linalg.pinv(design.T * (sent * density**2 / variance) @ design)
        change = covariance @ (design.T @ ((passed - sent * p) * density / variance))
        line = line + change / max(1.0, float(np.abs(change).max()))
        if np.abs(change).max() < 1e-9:
            break
    else:
        return None
    gain, bias = line
    if gain <= 0:
        return None

    # Pearson's statistic means something only where both outcomes are expected.
    testable = sent * variance > 2
    chi2 = float(np.sum(((passed - sent * p) ** 2 / (sent * variance))[testable]))
    freedom = int(testable.sum()) - 2
    misfit = float(chdtrc(freedom, chi2)) if freedom > 0 else 1.0
    if misfit < 0.01:  # The points scatter more than counting explains, so the result does too.
        covariance *= chi2 / freedom
    gradient = np.array([bias / gain**2, -1 / gain]) * spread
    offset = Estimate.around(
        centre - spread * bias / gain, Z95 * np.sqrt(gradient @ covariance @ gradient), "V"
    )
    width, factor = float(spread / gain), float(np.exp(Z95 * np.sqrt(covariance[0, 0]) / gain))
    return Transition(offset, Estimate(width, width / factor, width * factor, "V"), misfit)
