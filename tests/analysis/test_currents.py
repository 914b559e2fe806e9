import math

import numpy as np
import pytest

from synbench.analysis.currents import Metered, fit_drift, log_ratio
from synbench.core.readings import Accuracy

RANGE, NEXT_RANGE = Accuracy(1e-3, 1e-10), Accuracy(1e-3, 5e-10)


def test_one_ranges_gain_cancels_in_a_ratio_and_two_ranges_do_not():
    first = Metered(1e-7, 0.0, RANGE)
    assert log_ratio(first, first).half_width == 0
    assert log_ratio(first, Metered(1e-7, 0.0, NEXT_RANGE)).half_width == pytest.approx(
        0.008, rel=0.01
    )
    assert log_ratio(Metered(5e-11, 0.0, RANGE), first) is None


def test_a_ratios_interval_holds_at_the_meters_worst_offset():
    for offset in (-1e-10, 1e-10):
        ends = (Metered(value + offset, 0.0, RANGE) for value in (3e-10, 1e-8))
        assert log_ratio(*ends).holds(math.log(1e-8 / 3e-10))


@pytest.mark.parametrize("memory", [0.0, 0.6])
def test_a_drifts_interval_holds_through_wander(memory):
    from scipy.signal import lfilter

    times, random, held = np.arange(200.0), np.random.default_rng(0), 0
    for _ in range(200):
        values = 100 + 0.01 * times + lfilter([1], [1, -memory], random.normal(size=len(times)))
        drift = fit_drift(times, [Metered(value, 0.0, Accuracy()) for value in values], "A")
        held += drift.slope.holds(0.01)
    assert 0.91 <= held / 200 <= 0.99
