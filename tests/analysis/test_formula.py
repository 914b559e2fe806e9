import numpy as np
import pytest

from synbench import Refused
from synbench.analysis.formula import names_in, propagate, resample

ROWS = {"a.x": np.array([[10.0, 20.0], [7.0, 16.0], [13.0, 24.0]]), "b.y.z": np.full((3, 1), 2.0)}


def test_names_are_whole():
    assert sorted(names_in("a.x[0] / log(b.y.z) + a.x[1]")) == ["a.x", "b.y.z"]


def test_independent_errors_add_in_quadrature():
    found = propagate("(a.x[1] - a.x[0]) * b.y.z", ROWS.get)
    assert (found.value, found.low, found.high) == (20, 10, 30)


def test_an_estimate_does_not_disagree_with_itself():
    assert propagate("a.x[0] / a.x[0]", ROWS.get).half_width == 0


def test_the_bootstrap_gives_a_mean_s_standard_error():
    sample = np.random.default_rng(1).normal(size=2500)
    found = resample("mean(a.x)", lambda name: np.tile(sample, (3, 1)))
    assert found.half_width == pytest.approx(1.96 / 50, rel=0.15)


@pytest.mark.parametrize("formula", ["a.x +", "open('f')", "a.x[0] ** 2", "x"])
def test_anything_else_is_refused(formula):
    with pytest.raises(Refused):
        propagate(formula, ROWS.get)
