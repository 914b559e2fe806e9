import numpy as np
import pytest
from scipy.stats import binomtest

from synbench.analysis.intervals import Mean, line_through, log_normal, proportion, series_mean


@pytest.mark.parametrize(("passed", "sent"), [(0, 10), (3, 10), (10, 10), (4000, 9000)])
def test_a_proportion_is_wilsons(passed, sent):
    p = proportion(passed, sent)
    assert (p.low, p.high) == pytest.approx(
        tuple(binomtest(passed, sent).proportion_ci(method="wilson"))
    )


def test_log_normal_reaches_by_one_factor_to_both_sides():
    estimate = log_normal(2.0, 0.1, "V")
    assert [2 / estimate.low, estimate.high / 2] == pytest.approx([np.exp(0.196)] * 2, rel=1e-4)


@pytest.mark.parametrize("echo", [-0.9, 0, 0.9])
def test_the_mean_of_a_correlated_series_has_an_honest_interval(echo):
    noise = np.random.default_rng(0).standard_normal((400, 2001))
    means = [series_mean(series).estimate() for series in noise[:, 1:] + echo * noise[:, :-1]]
    assert 0.91 < np.mean([mean.holds(0) for mean in means]) < 0.99


def test_what_follows_a_fixed_total_is_no_error():
    random = np.random.default_rng(0)
    control, noise = random.standard_normal((2, 5000))
    series = 10 * (control - control.mean()) + noise
    assert series_mean(series, control).variance == pytest.approx(
        series_mean(noise).variance, rel=0.1
    )


def test_a_constant_series_has_no_spread():
    assert series_mean(np.ones(200)).estimate().half_width == 0


def test_a_line_carries_its_points_errors():
    slope, intercept = line_through(np.array([1.0, 3.0]), [Mean(3, 0.04, 10), Mean(7, 0.04, 10)])
    assert (slope.value, slope.variance, slope.freedom) == pytest.approx((2, 0.02, 20))
    assert (intercept.value, intercept.variance) == pytest.approx((1, 0.1))
