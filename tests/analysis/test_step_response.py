import numpy as np
import pytest

from synbench.analysis.step_response import settle

TIMES = np.linspace(0, 1, 2000)
SINCE = np.maximum(TIMES - 0.1, 0)


def noisy(values, seed=0, noise=0.003):
    return values + np.random.default_rng(seed).normal(0, noise, len(values))


@pytest.mark.parametrize("noise", [1e-5, 0.003, 0.015])
def test_an_exponential_settles_in_three_time_constants(noise):
    clean = 2 - np.exp(-SINCE / 0.05)
    found = [settle(TIMES, noisy(clean, seed, noise), 0.05, None) for seed in range(30)]
    assert np.mean([each.time.holds(0.05 * np.log(20)) for each in found]) >= 0.9
    assert np.median([each.time.value for each in found]) == pytest.approx(0.15, rel=0.05)
    assert np.mean([each.lock is None for each in found]) >= 0.9


def test_ringing_counts_until_its_last_exit():
    clean = 1 - np.exp(-SINCE / 0.08) * np.cos(90 * SINCE)
    true = TIMES[np.abs(clean - 1) > 0.05].max() - 0.1
    assert settle(TIMES, noisy(clean), 0.05, 0.1).time.holds(true)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ramp_has_a_lock_time(sign):
    clean = np.where(TIMES < 0.1, 1, np.maximum(5 ** (1 - SINCE / 0.6), 1))
    lock = settle(TIMES, sign * noisy(clean), 0.05, None).lock
    assert lock.within(0.59, 0.61)


@pytest.mark.parametrize(
    ("values", "why"),
    [
        (np.ones(2000), "no step"),
        (1 - np.exp(-SINCE / 0.5), "drifting"),
        (1.0 * (np.abs(TIMES - 0.2) < 0.05) + (np.abs(TIMES - 0.6) < 0.05), "more than one step"),
    ],
)
def test_a_trace_that_cannot_say_says_why(values, why):
    assert why in settle(TIMES, noisy(values, noise=0.001), 0.05, None)
