from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from synbench.analysis.injection import fit_injection

FILES = Path(__file__).parents[3] / "shared/field/files"
measured = pytest.mark.skipif(not FILES.exists(), reason="no field files")
TIMES = np.linspace(0, 0.5, 80)
TRUE = (8e-7, 20.0, 0.045)


def curve():
    """By an ODE solver, which shares nothing with the fit's quadrature."""
    specific, rate, vinj = TRUE

    def shape(drive):
        return np.logaddexp(0, drive / 0.073863) ** 2

    def speed(_, drive):
        return rate * shape(drive) * np.exp(-drive / vinj)

    return specific * shape(solve_ivp(speed, (0, 0.5), [-0.25], t_eval=TIMES, rtol=1e-9).y[0])


def test_the_law_comes_back_and_the_intervals_cover():
    random, clean, held = np.random.default_rng(1), curve(), []
    for _ in range(20):
        fit = fit_injection(TIMES + 3, -clean * random.lognormal(0, 0.02, len(TIMES)))
        found = (fit.specific_current, fit.rate, fit.vinj)
        assert not fit.problem
        assert [each.value for each in found] == pytest.approx(TRUE, rel=0.1)
        held += [each.holds(true) for each, true in zip(found, TRUE, strict=True)]
    assert np.mean(held) >= 0.85
    assert np.interp(TIMES + 3, fit.times, fit.fitted) == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize(
    "current",
    [np.full(80, 1e-9), np.zeros(80), 1e-6 * np.exp(-9 * TIMES), 1e-9 * np.exp(3 * TIMES)],
)
def test_a_curve_that_cannot_fix_the_law_says_so(current):
    assert fit_injection(TIMES, current * np.random.default_rng(2).lognormal(0, 0.02, 80)).problem


@measured
def test_a_measured_curve():
    _, times, _, _, current = np.loadtxt(FILES / "floating_gate/a.data").T
    fit = fit_injection(times, current)
    found = [each.value for each in (fit.specific_current, fit.rate, fit.vinj, fit.start)]
    assert found == pytest.approx([1.22e-6, 11_600, 0.05, 0.79e-9], rel=0.01, abs=0)
    assert fit.rms < 0.16
    assert not fit.problem
