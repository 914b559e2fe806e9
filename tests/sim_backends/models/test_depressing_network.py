from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

WIDTH, R, TAU = 1e-5, 562.86e6, 2e-3


@pytest.fixture
def chip(jig):
    return partial(jig, "depressing-network")


def train(die, rate, count, cuts=()):
    return die.pulse("iin", np.arange(count) / rate, WIDTH, 1e-9, count / rate, cuts)


def conventional(die, active):
    for _ in range(active):
        die.set(mask_data=5, mask_clock=0).set(mask_clock=5)
    return die.set(mode=5)


def test_the_soma_fires_and_resets(chip):
    """Each pulse adds 253 mV, and the tenth takes the leaking sum past 1.97 V."""
    output = train(conventional(chip(), 90).set(vth=2.47, vrest=0.5), 1e4, 35)
    fired = np.array([9, 19, 29]) / 1e4 + WIDTH
    assert output.rises("spike") == pytest.approx(fired)
    assert output.at("vsoma", fired + 1e-6) == pytest.approx([0.5] * 3)
    assert list(output.at("spike", fired[0] + np.array([-1e-6, 19e-6, 21e-6]))) == [0, 5, 0]


def test_cutting_spans_changes_no_spike(chip):
    cuts = [9e-4 + 5e-6, 9e-4 + WIDTH, 9e-4 + 15e-6, *np.random.default_rng(0).uniform(0, 0.06, 20)]
    whole, cut = (
        train(conventional(chip(), 90).set(vth=1.97, inhibit=5), 1e4, 600, each)
        for each in ((), cuts)
    )
    times = np.linspace(1e-7, 0.0599, 20_001)
    assert np.array_equal(cut.at("spike", times), whole.at("spike", times))
    assert cut.mean("vsoma", 0, 0.06) == pytest.approx(whole.mean("vsoma", 0, 0.06), rel=1e-6)


@pytest.mark.parametrize(("pin", "sign"), [("excite", 1), ("inhibit", -1)])
def test_the_diode_synapses_follow_equations_1_to_4(chip, pin, sign):
    def slopes(_, state, iin):
        psc = 25e-15 * np.exp(0.7 * state[0] / 25.85e-3)
        return [(iin - psc) / 1e-13, (sign * psc * R - state[1]) / TAU, state[1]]

    state, ends = [0, 0, 0], []
    for iin, seconds in [(1e-9, WIDTH), (0, 1e-3 - WIDTH)] * 5:
        found = solve_ivp(slopes, (0, seconds), state, "LSODA", args=(iin,), rtol=1e-8, atol=1e-13)
        ends.append(state := found.y[:, -1])
    output = train(chip(c_diode=1e-13).set(vrest=0.5, **{pin: 5}), 1e3, 5)
    times = (np.arange(5)[:, None] * 1e-3 + [WIDTH, 1e-3]).ravel() - 1e-15
    assert output.at("vsoma", times) - 0.5 == pytest.approx(np.array(ends)[:, 1], rel=1e-3)
    assert (output.mean("vsoma", 0, 5e-3) - 0.5) * 5e-3 == pytest.approx(state[2], rel=1e-3)
