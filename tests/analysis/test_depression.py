import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import log_ndtr

from synbench.analysis.depression import DepressionFit
from synbench.analysis.spike_model import JUMP, Response, SpikeModel
from synbench.core.estimate import Estimate

DELTA, DV, TAU, LEVEL = 2e-3, 1.5e-3, 0.1, 8e-3
TIMES = np.add.outer(np.arange(5) * 0.7, np.arange(300) * 1e-3).ravel()
EXACT = Estimate.around(0, 0, "V"), Estimate.around(DELTA, 0, "V")


def respond(random, times=TIMES, left_over=0.0, df=0.0, dv=DV):
    depression, facilitation, passed = left_over, 0.0, []
    gaps, draws = np.diff(times, prepend=0).tolist(), random.standard_normal(len(times)).tolist()
    for gap, draw in zip(gaps, draws, strict=True):
        depression *= math.exp(-gap / TAU)
        facilitation *= math.exp(-gap / 0.03)
        passed.append(DELTA * draw < LEVEL - depression + facilitation)
        depression, facilitation = depression + dv * passed[-1], facilitation + df
    return Response(times, np.array(passed), LEVEL)


def test_it_finds_the_maximum_that_a_general_optimizer_finds():
    train = respond(np.random.default_rng(0), np.append(0, TIMES + 5))
    ages = np.subtract.outer(train.times, train.times[train.passed])
    ages[ages <= 0] = np.inf

    def cost(logs):
        z = (LEVEL - np.exp(logs[0]) * np.exp(-ages / np.exp(logs[1])).sum(axis=1)) / DELTA
        return -log_ndtr(np.where(train.passed, z, -z)).sum()

    best = np.exp(minimize(cost, np.log([DV, TAU]), method="Nelder-Mead").x)
    found = DepressionFit([train], *EXACT, ideal=True).result
    assert [found.dv.value, found.tau.value] == pytest.approx(best, rel=3e-3)


def test_intervals_carry_earlier_errors_and_what_was_left_over():
    random, held, chances = np.random.default_rng(0), [], []
    for _ in range(120):
        offset = Estimate.around(random.normal(0, 3e-4), 1.96 * 3e-4)
        delta = Estimate.around(random.normal(DELTA, 1e-4), 1.96e-4)
        fit = DepressionFit([respond(random, left_over=6e-3)], offset, delta, ideal=True)
        found = fit.result
        pairs = (found.dv, DV), (found.tau, TAU), (fit.offset, 0), (fit.delta, DELTA)
        held.append([estimate.holds(true) for estimate, true in pairs])
        chances.append(fit.misfit)
    assert np.mean(held, axis=0).min() > 0.89
    assert np.mean(np.array(chances) < 0.05) < 0.11


def test_without_delta_it_gives_the_ratio():
    found = DepressionFit([respond(np.random.default_rng(0))], ideal=True).result
    assert found.dv is None
    assert found.dv_over_delta.value == pytest.approx(
        DV / DELTA, abs=2 * found.dv_over_delta.half_width
    )


def test_facilitation_is_a_misfit():
    train = respond(np.random.default_rng(0), df=2e-4)
    assert not DepressionFit([train], *EXACT, ideal=True).follows_model


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("earlier", [EXACT, ()])
@pytest.mark.parametrize("count", [1, 2, 30, 1500])
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_record_with_no_depression_in_it_gives_none(earlier, count, share):
    passed = np.random.default_rng(0).random(count) < share
    fit = DepressionFit([Response(TIMES[:count], passed, 0.0)], *earlier)
    assert fit.result is None
    assert 0 <= fit.misfit <= 1


@pytest.mark.parametrize("curvature", [-0.1, 0.0, 0.1])
def test_the_derivatives_of_the_depression_are_its_slopes(curvature):
    trains = [replace(respond(np.random.default_rng(n)), began=3.5 * n) for n in range(2)]
    model, own = SpikeModel(trains, 0.0, DELTA), np.array([1.0, 2.0])
    model.expect_left_overs(1.0)
    shared = np.append(np.zeros(JUMP), [0.7, np.log(TAU), curvature, 0.2])
    nudges = 1e-4 * np.eye(len(shared))[JUMP:]
    for nudge, row in zip(nudges, model.depression(shared, own)[1], strict=True):
        above, below = (model.depression(shared + sign * nudge, own)[0] for sign in (1, -1))
        assert np.abs((above - below) / 2e-4 - row).max() < 1e-3 * np.abs(row).max()
