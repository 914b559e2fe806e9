import numpy as np
import pytest

from synbench.analysis.correlation import autocorrelation, spectrum


def chains(after_pass, after_failure, count, length):
    """Two-state Markov chains in their steady state, and their A(1)."""
    p = after_failure / (1 - after_pass + after_failure)
    draws = np.random.default_rng(0).random((length, count))
    bits = draws < p
    for n in range(1, length):
        bits[n] = draws[n] < np.where(bits[n - 1], after_pass, after_failure)
    return bits.T, p * (after_pass - p)


@pytest.mark.parametrize(
    "chances", [(0.2, 0.5), (0.004, 0.1), (0.9, 0.996)], ids=["plain", "rare pairs", "rare gaps"]
)
def test_the_interval_holds_the_true_value(chances):
    records, true = chains(*chances, 300, 2000)
    found = [autocorrelation([bits], 1) for bits in records]
    assert np.mean([a.holds(true) for a in found]) > 0.91
    assert np.mean([a.half_width for a in found]) < 3 * np.std([a.value for a in found])


def test_no_pair_spans_two_trains():
    train = np.arange(101) % 2 == 0
    assert autocorrelation([train, train], 1).value == pytest.approx(-0.25, abs=0.006)
    assert autocorrelation([train, train], 0).value == pytest.approx(train.var())


def test_the_spectrum_of_a_markov_chain():
    found = spectrum(list(chains(0.2, 0.5, 4, 10_000)[0]), 100.0)
    true = (1 - 0.09) / np.abs(1 + 0.3 * np.exp(2j * np.pi * found.frequency / 100)) ** 2
    assert found.frequency[-1] == 50
    assert 0.9 < np.mean((found.low < true) & (true < found.high)) < 0.99
