"""Maximum likelihood for yes-or-no outcomes with p = Φ(z), where z need not be linear."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from synbench.core.arrays import Bits, Floats, Integers

_MOST_STEPS = 40
_MOST_HALVINGS = 12
_SETTLED = 5e-3
"""Of the log-likelihood that one more step could gain."""

Model = Callable[[Floats, Floats], tuple[Floats, Floats, Floats]]
"""From the shared and the groups' own parameters: z, its derivatives by each shared parameter
(a row for each), and its derivative by the parameter of the trial's own group."""


@dataclass(frozen=True, eq=False)
class Probit:
    """Trials in consecutive groups. Each group has a nuisance parameter of its own.

    Every parameter has a normal prior around zero: an earlier measurement, or a very wide one.
    """

    outcomes: Bits
    starts: Integers
    spreads: Floats
    own_spread: float
    counts: Floats | float = 1.0
    """How many trials each stands for."""
    strides: Floats | float = np.inf
    """How far one step of the search may move each shared parameter."""


@dataclass(frozen=True, eq=False)
class ProbitFit:
    shared: Floats
    own: Floats
    covariance: Floats
    """Of the shared parameters, allowing for the groups' own."""
    likelihood: float
    """Its logarithm, with the priors."""
    settled: bool
    pulls: Floats
    weights: Floats
    """For each trial, the log-likelihood's slope by z, and minus its curvature."""
    rows: Floats
    by_own: Floats
    """The derivatives of z, as the model gave them."""


def fit_probit(trials: Probit, model: Model, shared: Floats, own: Floats) -> ProbitFit:
    """By Gauss–Newton steps. The groups' parameters are eliminated, so their number is no cost."""
    from scipy.special import log_ndtr

    signs = np.where(trials.outcomes, 1.0, -1.0)
    prior, own_prior = trials.spreads**-2, trials.own_spread**-2

    def evaluate(shared: Floats, own: Floats) -> tuple[float, Floats, Floats, Floats, Floats]:
        z, by_shared, by_own = model(shared, own)
        margin = signs * z
        logs = log_ndtr(margin)
        penalty = (prior @ shared**2 + own_prior * own @ own) / 2
        return float(np.sum(trials.counts * logs) - penalty), margin, logs, by_shared, by_own

    state, settled = evaluate(shared, own), False
    for _ in range(_MOST_STEPS):
        likelihood, margin, logs, by_shared, by_own = state
        hazard = np.exp(-(margin**2) / 2 - logs) / np.sqrt(2 * np.pi)
        weights = trials.counts * np.clip(hazard * (hazard + margin), 0, 1)
        pull = trials.counts * signs * hazard
        weighted = by_shared * weights
        coupling = np.add.reduceat(weighted * by_own, trials.starts, axis=1)
        own_weight = np.add.reduceat(weights * by_own**2, trials.starts) + own_prior
        own_score = np.add.reduceat(pull * by_own, trials.starts) - own_prior * own
        score = by_shared @ pull - prior * shared
        information = weighted @ by_shared.T + np.diag(prior) - coupling / own_weight @ coupling.T
        covariance = inverse_of(information)
        step = covariance @ (score - coupling @ (own_score / own_weight))
        own_step = (own_score - step @ coupling) / own_weight
        if settled := bool(step @ score + own_step @ own_score < 2 * _SETTLED):
            break
        longest = 1 / max(1.0, float(np.max(np.abs(step) / trials.strides)))
        for share in longest * 0.5 ** np.arange(_MOST_HALVINGS):
            tried = evaluate(shared + share * step, own + share * own_step)
            if tried[0] > likelihood:
                shared, own, state = shared + share * step, own + share * own_step, tried
                break
        else:
            break
    return ProbitFit(shared, own, covariance, state[0], settled, pull, weights, by_shared, by_own)


def inverse_of(information: Floats) -> Floats:
    """A parameter that the data cannot fix gets a huge variance, not an error."""
    sizes = np.sqrt(np.maximum(np.diag(information), 1e-12))
    scales = np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(information / scales)
    inverse: Floats = vectors / np.maximum(values, 1e-12) @ vectors.T / scales
    return inverse
