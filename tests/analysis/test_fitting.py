import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from synbench import Refused, analysis


def decay(t, size, tau):
    return size * np.exp(-t / tau)


def test_a_mean_has_students_interval():
    found = analysis.mean([1, 2, np.nan, 4], "V")
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp([1, 2, 4], 0).confidence_interval()
    )


def test_a_fit_of_picoamperes_over_nanoseconds_holds_the_truth():
    t, noise = np.linspace(0, 1e-8, 50), np.random.default_rng(0)
    curves = decay(t, 3e-12, 2e-9) + noise.normal(0, 5e-14, (200, len(t)))
    taus = [analysis.fit_curve(decay, t, y, size=1e-12, tau=1e-9)["tau"] for y in curves]
    assert np.mean([tau.holds(2e-9) for tau in taus]) >= 0.92
    assert np.mean([tau.half_width for tau in taus]) < 2.5 * np.std([tau.value for tau in taus])


@pytest.mark.parametrize("guess", [0, 1e-12])
def test_a_line_is_the_least_squares_line(guess):
    x, y = [0, 1, 2, 3, 4], 1e-12 * np.array([1.1, 2.9, 5.2, 6.8, 9.1])
    found = analysis.fit_curve(lambda x, a, b: a * x + b, x, y, a=guess, b=guess)
    assert [each.value for each in found.values()] == pytest.approx(np.polyfit(x, y, 1), abs=1e-18)


def test_too_few_points_are_refused():
    with pytest.raises(Refused, match="two readings"):
        analysis.mean([1.0])
    with pytest.raises(Refused, match="more points than parameters"):
        analysis.fit_curve(decay, [0, 1], [2, 1], size=1, tau=1)
    with pytest.raises(Refused, match="one length"):
        analysis.fit_curve(decay, [0, 1, 2], [2, 1], size=1, tau=1)


def test_public_names_are_imported_on_first_use():
    assert [getattr(analysis, name).__name__ for name in analysis.__all__] == analysis.__all__
    code = "import sys, synbench.analysis; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
