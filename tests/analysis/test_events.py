import numpy as np
import pytest

from synbench.analysis.events import Spikes, find_spikes, mean_interval, rate_of, sharper_edge

TIMES = np.arange(20_000) * 1e-4


@pytest.mark.parametrize("sign", [1, -1])
def test_slow_noisy_tails_count_once(sign):
    values = np.exp(-((TIMES + 0.02) % 0.05) / 0.01)
    values = sign * (values + np.random.default_rng(1).normal(0, 0.02, len(TIMES)))
    assert sharper_edge(values) == sign
    found = find_spikes(TIMES, values, sign, None)
    assert found.times == pytest.approx(0.03 + 0.05 * np.arange(40), abs=2e-4)
    assert rate_of(mean_interval(found)).holds(20)


@pytest.mark.parametrize("code", [1e-9, 1.0, 3.0])
def test_noise_alone_has_no_spikes(code):
    noise = np.round(np.random.default_rng(2).normal(0, 1, len(TIMES)) / code) * code
    assert not len(find_spikes(TIMES, noise, 1, None).times)


@pytest.mark.parametrize("count", [30, 1000])
def test_the_interval_of_a_poisson_train_covers(count):
    random = np.random.default_rng(3)
    trains = [np.cumsum(random.exponential(0.01, count)) for _ in range(200)]
    held = [mean_interval(Spikes(times, 0, 0)).holds(0.01) for times in trains]
    assert 0.9 <= np.mean(held) <= 0.99
