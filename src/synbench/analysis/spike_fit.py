"""The search for the parameters and the hum that make a synapse's outcomes most likely."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from synbench.analysis.outcome_hum import OutcomeHum, find_hum
from synbench.analysis.probit import Probit, ProbitFit, fit_probit
from synbench.analysis.spike_model import GAIN, HUM, JUMP, LOG_TAU, SHAPE, SHIFT, SpikeModel
from synbench.core.arrays import Floats

LEFT_OVER = 5.0
"""In δ: the depression at the end of a train."""
_STRIDE_OF_SHAPE = 0.6
_TRIED_TAUS = np.geomspace(0.01, 3.0, 5)
_SPIKES_FOR_GUESS = 4000


def fit_spikes(
    model: SpikeModel, spreads: Floats, mains: Sequence[float]
) -> tuple[ProbitFit, OutcomeHum]:
    """`spreads` are those of the priors of the parameters that are fitted."""
    # Far from the maximum, a long step bends the curve to make up for a wrong τ.
    strides = np.full(len(spreads), np.inf)
    strides[SHAPE] = _STRIDE_OF_SHAPE
    trials = Probit(model.passed, model.starts, spreads, LEFT_OVER, model.counts, strides)
    fit = fit_probit(trials, model, _guess(model, spreads), np.zeros(len(model.starts)))
    slope = -fit.rows[SHIFT]
    pulls, weights = fit.pulls * slope, fit.weights * slope**2
    hum = find_hum(model.elapsed, model.train, pulls, weights, mains)
    if not hum.amplitudes:
        return fit, hum
    # The first fit took some of the hum for memory and for a wider curve, so it is scaled anew.
    model.hum = hum.values
    fit = fit_probit(trials, model, fit.shared + np.eye(len(spreads))[HUM], fit.own)
    scale = float(fit.shared[HUM])
    amplitudes = {line: scale * size for line, size in hum.amplitudes.items()}
    return fit, OutcomeHum(scale * hum.values, amplitudes)


def _guess(model: SpikeModel, spreads: Floats) -> Floats:
    """The ideal synapse with the best of a few τ, on a sample of the spikes."""
    guess = np.zeros(len(spreads))
    if len(spreads) == JUMP:
        return guess
    count = len(model.time)
    # An irrational stride does not fall into step with bursts.
    strides = np.arange(min(count, _SPIKES_FOR_GUESS)) * (math.sqrt(5) - 1) / 2 % 1
    sample = np.unique((strides * count).astype(int))
    drive, fitted = model.drive[sample], [GAIN, SHIFT, JUMP]
    trials = Probit(
        model.passed[sample], np.zeros(1, int), spreads[fitted], 1.0, model.counts[sample]
    )

    def linear(rows: Floats, shared: Floats, _: Floats) -> tuple[Floats, Floats, Floats]:
        return drive + shared @ rows, rows, np.zeros(len(drive))

    fits = {}
    for tau in _TRIED_TAUS:
        rows = np.array([drive, -np.ones(len(drive)), -model.trace(tau)[sample]])
        fits[tau] = fit_probit(trials, partial(linear, rows), np.zeros(3), np.zeros(1))
    best = max(fits, key=lambda tau: fits[tau].likelihood)
    gain, shift, jump = fits[best].shared
    # A poor τ blurs the curve, and δ is better known than this fit makes it.
    scale = max(1 + gain, 0.2)
    guess[[SHIFT, JUMP, LOG_TAU]] = shift / scale, jump / scale, math.log(best)
    model.expect_left_overs(2 * best)
    return guess
