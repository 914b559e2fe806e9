"""What else could explain a stochastic synapse's outcomes, beside the model that was fitted."""

import numpy as np

from synbench.analysis.belief import Belief
from synbench.analysis.probit import ProbitFit, inverse_of
from synbench.analysis.spike_fit import LEFT_OVER
from synbench.analysis.spike_model import JUMP, SHIFT, SpikeModel, tau_of
from synbench.analysis.wander import Wander, fit_wander
from synbench.core.arrays import Floats, Integers

_BLOCKS = 48, 300
"""Within these, one for each second. Wander inside a block would be taken for one of `RIVALS`."""

RIVALS = (
    *["facilitation"] * 3,
    "a faster recovery",
    "a slower recovery",
    "a jump that depends on the depression",
    "an offset that moves with std_enable",
)


def widened(
    model: SpikeModel, fit: ProbitFit, spreads: Floats, block: Integers, wanders: Floats
) -> tuple[Belief, Wander]:
    """One linear step from the fit, to `RIVALS`, a later bend and a wandering offset.

    `block` is that of each spike, and `wanders` are the rms values that the offset may wander by.
    """
    slope, by_own = -fit.rows[SHIFT], fit.by_own
    rows = np.vstack((fit.rows, _rival_rows(model, fit) * slope))
    spreads = np.append(spreads, np.full(len(rows) - len(fit.shared), 10.0))
    start = np.append(fit.shared, np.zeros(len(rows) - len(fit.shared)))
    blocks = int(block.max()) + 1

    # The trains' own parameters are eliminated first, and then the shared ones.
    weighted, trains = rows * fit.weights, len(model.starts)
    across = np.array([np.bincount(block, -row * slope, blocks) for row in weighted])
    of_blocks = np.diag(np.bincount(block, fit.weights * slope**2, blocks))
    information = np.block(
        [[weighted @ rows.T + np.diag(spreads**-2), across], [across.T, of_blocks]]
    )
    cells = np.bincount(
        block * trains + model.train, -fit.weights * slope * by_own, blocks * trains
    )
    coupling = np.vstack(
        (np.add.reduceat(weighted * by_own, model.starts, axis=1), cells.reshape(blocks, -1))
    )
    own_weight = np.add.reduceat(fit.weights * by_own**2, model.starts) + LEFT_OVER**-2
    information -= coupling / own_weight @ coupling.T
    count = len(rows)
    covariance = inverse_of(information[:count, :count])
    step = covariance @ (rows @ fit.pulls - start / spreads**2)
    across = information[:count, count:]
    leverage = covariance @ across
    wander = fit_wander(
        np.bincount(block, -fit.pulls * slope, blocks) - step @ across,
        information[count:, count:] - across.T @ leverage,
        wanders,
    )
    covariance += leverage @ wander.covariance @ leverage.T
    return Belief(start + step - leverage @ wander.levels, covariance), wander


def blocks_of(model: SpikeModel, fit: ProbitFit) -> Integers:
    """For each spike, which of several equally long blocks of time it lies in."""
    most = np.clip(model.duration, *_BLOCKS)
    blocks = int(np.clip(fit.weights.sum() / 20, 2, most))
    places = model.time / model.duration * blocks
    block: Integers = np.minimum(places, blocks - 1).astype(int)
    block[-1] = blocks - 1
    return block


def _rival_rows(model: SpikeModel, fit: ProbitFit) -> Floats:
    if len(fit.shared) == JUMP:
        return np.empty((0, len(model.time)))
    tau, depression = tau_of(fit.shared), model.depression(fit.shared, fit.own)[0]
    rows = np.array(
        [model.input_trace(tau * share) for share in (1 / 25, 1 / 5, 1)]
        + [model.trace(tau / 8), model.lasting_trace(4 * tau)]
        + [model.trace(tau, np.maximum(depression, 1e-6)), model.enabled]
        + [model.later_bend(fit.shared, depression)]
    )
    scaled: Floats = rows / np.maximum(rows.max(axis=1, keepdims=True), 1.0)
    return scaled
