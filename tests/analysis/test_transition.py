import numpy as np
import pytest
from scipy.special import ndtr

from synbench.analysis.transition import fit_transition

LEVELS = np.linspace(0.095, 0.105, 11)
SENT = np.full(11, 500.0)
P = ndtr((LEVELS - 0.101) / 2e-3)


def test_exact_counts_give_the_curve():
    fit = fit_transition(LEVELS, SENT * P, SENT)
    assert [fit.offset.value, fit.width.value] == pytest.approx([0.101, 2e-3])
    assert fit.p(LEVELS) == pytest.approx(P)


def test_intervals_hold_their_values():
    counts = np.random.default_rng(0).binomial(500, P, (400, 11))
    fits = [fit_transition(LEVELS, passed.astype(float), SENT) for passed in counts]
    assert 0.91 < np.mean([fit.offset.holds(0.101) for fit in fits]) < 0.99
    assert 0.91 < np.mean([fit.width.holds(2e-3) for fit in fits]) < 0.99


def test_another_shape_shows_as_misfit_and_widens_the_interval():
    fit = fit_transition(LEVELS, SENT * (0.15 + 0.7 * (LEVELS > 0.1005)), SENT)
    assert fit.misfit < 1e-6
    assert fit.offset.half_width > 3 * fit_transition(LEVELS, SENT * P, SENT).offset.half_width


@pytest.mark.parametrize("p", [0 * P, P > 0.5, 1 - P], ids=["stuck", "step", "falling"])
def test_no_rising_curve_gives_none(p):
    assert fit_transition(LEVELS, SENT * p, SENT) is None
