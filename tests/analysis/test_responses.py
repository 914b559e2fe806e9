"""Heights of known shapes, ratios of repeated readings, CVs and crossings."""

import numpy as np
import pytest

from synbench.analysis.crossing import crossing, next_try
from synbench.analysis.intervals import Mean
from synbench.analysis.mismatch import variation, variation_ratio
from synbench.analysis.repeated import Gauged
from synbench.analysis.responses import fit_decays, hyperbola_onset, rounded_peak
from synbench.core.estimate import Estimate

TIMES = np.arange(1.5, 2000)


def test_a_rounded_peaks_interval_holds_its_top():
    rng, shape = np.random.default_rng(0), 0.13 * (np.log(TIMES / 150) - TIMES / 150 + 1) + 0.8
    noisy = (np.maximum(shape, 0) + rng.normal(0, 0.005, len(TIMES)) for _ in range(400))
    assert 0.91 < np.mean([rounded_peak(TIMES, y).estimate().holds(0.8) for y in noisy]) < 0.99


def test_decays_are_followed_back_to_their_onset():
    rows = np.array([[9.0], [0.5]]) * np.exp(-TIMES / 40) + np.array([[1.0], [0.1]])
    assert fit_decays(TIMES, rows)[0] == pytest.approx([10, 0.6], rel=1e-4)
    assert hyperbola_onset(TIMES, 3 / (1 + TIMES / 70)) == pytest.approx(3, rel=1e-4)


def test_a_gain_error_cancels_on_one_range_only():
    small, large = (Gauged(Mean(value, 1e-12, 5), 0.03, range=1.0) for value in (1.0, 4.0))
    assert small.over(large).half_width < 1e-5
    elsewhere = Gauged(large.mean, 0.04, range=2.0)
    assert small.over(elsewhere).half_width == pytest.approx(0.25 * 0.05, rel=1e-3)


def test_intervals_of_cvs_hold_those_of_the_design():
    rng, held = np.random.default_rng(0), []
    for _ in range(400):
        small, large = (
            variation(rng.lognormal(0, np.log1p(cv**2) ** 0.5, 32) + rng.normal(0, 0.01, 32), 0.01)
            for cv in (0.17, 0.07)
        )
        held.append((small.holds(0.17), variation_ratio(small, large).holds(0.17 / 0.07)))
    assert np.mean(held, axis=0) == pytest.approx([0.95, 0.95], abs=0.04)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x / 7000, 7000),
        (lambda x: min(x / 500, 1.05), 500),
        (lambda x: 1.2 * np.tanh(x / 900), 900 * np.arctanh(1 / 1.2)),
        (lambda x: min(x / 500, 0.7), None),
        (lambda x: x / 100, None),
    ],
)
def test_the_search_ends_at_the_crossing(function, expected):
    curve, x = {}, 300.0
    while x and len(curve) < 15:
        curve[x] = Estimate.around(function(x), 1e-4)
        x = next_try(curve, 40e3)
    found = crossing(curve, "Hz")
    assert x is None
    assert found is None if expected is None else found.holds(expected)
