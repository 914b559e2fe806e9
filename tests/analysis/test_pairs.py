import numpy as np

from synbench.analysis.pairs import paired_ratio, ratio_after_failure


def test_both_ratios_have_honest_intervals():
    draws = np.random.default_rng(0).random((2, 1000, 200))
    firsts = draws[0] < 0.5
    pairs = list(zip(firsts, draws[1] < np.where(firsts, 0.1, 0.7), strict=True))
    assert 0.93 < np.mean([paired_ratio(*pair).holds(0.8) for pair in pairs]) < 0.97
    assert 0.93 < np.mean([ratio_after_failure(*pair).holds(1.4) for pair in pairs]) < 0.97
