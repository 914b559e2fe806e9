"""What a slowly wandering level does to a fit, judged from the scatter between blocks of time.

Neither the size of the wander nor its spectrum is known. So the fit is averaged over several of
each, weighted by how well they explain the blocks.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from synbench.core.arrays import Floats

_TIME_SCALES = 6
_SLANTS = (-1.0, 0.0, 1.0)
"""Power per octave, as a power of the time scale: quick jumps, 1/f noise and a random walk."""


@dataclass(frozen=True, eq=False)
class Wander:
    """The level in each block, as a departure from its mean over all of them."""

    levels: Floats
    covariance: Floats

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.levels**2 + np.diag(self.covariance))))

    def error_of(self, weights: Floats) -> float:
        """The rms of a weighted sum of the levels."""
        return float(np.sqrt((weights @ self.levels) ** 2 + weights @ self.covariance @ weights))


def fit_wander(scores: Floats, information: Floats, sizes: Floats) -> Wander:
    """From the log-likelihood's gradient and curvature by the levels of equally long blocks.

    `sizes` are the rms values that count as equally likely beforehand.
    """
    count = len(scores)
    guesses = []
    for root in _roots(count):
        known, turn = np.linalg.eigh(root.T @ information @ root)
        modes, known = root @ turn, np.maximum(known, 0)
        pulls = modes.T @ scores
        variances = 1 / np.add.outer(sizes**-2.0, known)
        evidence = (variances @ pulls**2 - np.log1p(np.outer(sizes**2, known)).sum(axis=1)) / 2
        guesses.append((evidence, modes, variances * pulls, variances))
    chances = np.array([guess[0] for guess in guesses])
    chances = np.exp(chances - chances.max())
    levels, squares = np.zeros(count), np.zeros((count, count))
    for chance, (_, modes, means, variances) in zip(chances / chances.sum(), guesses, strict=True):
        levels += modes @ (chance @ means)
        squares += modes @ (means.T * chance @ means + np.diag(chance @ variances)) @ modes.T
    return Wander(levels, squares - np.outer(levels, levels))


@lru_cache(maxsize=4)
def _roots(count: int) -> list[Floats]:
    """For each slant, a square root of the covariance of levels that have an rms of 1."""
    apart = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    scales = np.geomspace(0.5, count, _TIME_SCALES)
    centring = np.eye(count) - 1 / count
    roots = []
    for slant in _SLANTS:
        kernel = centring @ sum(s**slant * np.exp(-apart / s) for s in scales) @ centring
        powers, shapes = np.linalg.eigh(kernel * count / np.trace(kernel))
        roots.append(shapes * np.sqrt(np.maximum(powers, 0)))
    return roots
