from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

approx = partial(pytest.approx, rel=0.002, abs=0)
DIODE, DEPRESSING, TRANSLINEAR, SMALL_DIODE = (
    {"sel0": n % 2 * 5, "sel1": n // 2 * 5} for n in range(4)
)
FACILITATING = {"vge": 0.1, "vgi": 0.3}
WIDTH, JUST_AFTER = 1e-5, 1e-13


@pytest.fixture
def chip(jig):
    return partial(jig, "depressing-synapse")


def train(die, rate, count, height=1e-9, cuts=()):
    return die.pulse("iin", np.arange(count) / rate, WIDTH, height, count / rate, cuts)


def shift(die, bits):
    for bit in bits:
        die.set(mask_data=5 * bit, mask_clock=0).set(mask_clock=5)
    return die


def network(die, active, conventional=False):
    """The mask starts empty, so the ones are all that need shifting in."""
    return shift(die, [1] * active).set(vbias=0.19622, mode=5 * conventional)


@pytest.mark.parametrize(
    ("which", "rate", "peak"),
    [(DIODE, 1e3, 11.47e-12), (DIODE, 1e4, 113.2e-12), (SMALL_DIODE, 1e3, 49.62e-12)],
)
def test_diode_smooths_a_pulse_and_keeps_its_charge(chip, which, rate, peak):
    output = train(chip().set(**which), rate, 200)
    assert output.at("iout", 199 / rate + WIDTH)[0] == approx(peak)
    assert output.mean("iout", 198.3 / rate, 199.3 / rate) / rate == approx(10e-15)


def test_depression_and_recovery(chip):
    onsets = np.array([40, 60, 80, 110, 160, 300]) * 1e-6
    widths = np.array([14, 10, 10, 10, 10, 10]) * 1e-6
    output = chip().set(**DEPRESSING).pulse("iin", onsets, widths, 1e-7, 1e-3)
    expected = np.array([1, 0.05145, 0.08519, 0.1695, 0.3382, 1])
    assert output.at("iout", onsets + JUST_AFTER) / 1e-7 == approx(expected)
    assert output.at("ve", onsets) == approx(4 * (1 - expected), abs=1e-4)


@pytest.mark.parametrize(
    ("vbias", "expected"),
    [
        (0.20, (0.5568, 0.1069, 0.05067, 0.02255, 0.00568)),
        (0.25, (1, 0.4140, 0.1962, 0.08733, 0.02200)),
        (0.30, (1, 1, 0.7600, 0.3382, 0.08519)),
    ],
)
def test_steady_resource(chip, vbias, expected):
    found = [
        train(chip().set(vbias=vbias, **DEPRESSING), rate, 200, 1e-7).at(
            "iout", 199 / rate + JUST_AFTER
        )[0]
        for rate in (1e3, 5e3, 1e4, 2e4, 5e4)
    ]
    assert np.array(found) / 1e-7 == approx(expected)


@pytest.mark.parametrize(("rate", "steady"), [(4e3, 1.269), (7e3, 0.7252), (1e4, 0.5076)])
def test_charge_of_a_network_synapse(chip, rate, steady):
    output = train(chip().set(vbias=0.19622, **DEPRESSING), rate, 200)
    charges = [output.mean("iout", n / rate, (n + 1) / rate) / rate * 1e15 for n in (0, 199)]
    assert charges == approx([6.340, steady])


@pytest.mark.parametrize(
    ("biases", "gains", "delayed"),
    [
        ({}, (0.8597, 0.6989, 0.4144), (0.8183, 1, 1)),
        (FACILITATING, (1.188, 1.542, 3.399), (3.369, 1.773, 1)),
    ],
)
def test_translinear_gain(chip, biases, gains, delayed):
    def gain(pulse, delay=0.0):
        die = chip().set(**TRANSLINEAR, **biases)
        train(die, 1e3, pulse - 1)
        die.wait(delay)
        return train(die, 1e3, 1).at("iout", 0)[0] / 1e-9

    assert [gain(pulse) for pulse in (10, 20, 50)] == approx(gains)
    assert [gain(50, delay) for delay in (0.1, 1, 10)] == approx(delayed)


@pytest.mark.parametrize(
    ("conventional", "active", "expected"),
    [
        (True, 90, (2.026, 3.546, 5.066)),
        (True, 50, (1.126, 1.970, 2.814)),
        (True, 10, (0.2251, 0.3940, 0.5629)),
        (False, 90, (0.2571,) * 3),
        (False, 50, (0.1429,) * 3),
        (False, 10, (0.02857,) * 3),
    ],
)
def test_mean_soma_voltage(chip, conventional, active, expected):
    die = network(chip(), active, conventional)
    means = [train(die, rate, rate // 10).mean("vsoma", 0.03, 0.1) for rate in (4000, 7000, 10_000)]
    assert means == approx(expected)


@pytest.mark.parametrize(("conventional", "mean", "peak"), [(1, 1.97, 2.065), (0, 0.2, 0.2096)])
def test_thresholds(chip, conventional, mean, peak):
    output = train(network(chip(), 70, conventional), 5e3, 200)
    assert output.mean("vsoma", 0.03, 0.04) == approx(mean)
    assert output.at("vsoma", 0.03 + WIDTH)[0] == approx(peak)


def test_the_first_bit_shifted_in_ends_at_the_last_synapse(chip):
    die = shift(chip(), [1] + [0] * 99)
    assert die.truth("active") == 1
    assert shift(die, [0]).truth("active") == 0
    assert shift(die, [1, 1]).set(mask_data=0).truth("active") == 2
    assert die.set(vdd=0, mask_clock=0).truth("active") == 0


@pytest.mark.parametrize("error", [-1e-9, -3e-12, 3e-12, 1e-9])
def test_a_small_error_in_the_base_counts_as_nothing(chip, error):
    clean, offset = (
        train(chip().set(iin=base, **DEPRESSING), 1e4, 20, 1e-7) for base in (0, error)
    )
    assert offset.mean("iout", 0, 2e-3) == clean.mean("iout", 0, 2e-3)


@pytest.mark.parametrize(
    ("height", "base", "vbias"), [(1e-9, 0, 0.2), (1e-7, 0, 0.3), (2e-8, 3e-9, 0.45)]
)
def test_agrees_with_the_differential_equations(chip, height, base, vbias):
    """In node voltages and a resource, each held at its rail, with the integrals alongside."""
    ut, period = 25.85e-3, 5e-5
    ib, ige, igi = 25e-15 * np.exp(0.7 * np.array([vbias, 0.3, 0.2]) / ut)

    def slopes(_, state, iin):
        diode, r, ve, vi, soma = state[:5]
        outputs = 25e-15 * np.exp(0.7 * diode / ut), iin * r, iin * np.exp(0.7 * (ve - vi) / ut)
        moves = np.array(
            [ib - outputs[1], iin + ige * np.expm1(-ve / ut), iin + igi * np.expm1(-vi / ut)]
        )
        moves /= [10e-15, 10e-12, 10e-12]
        moves = np.minimum(moves, (np.array([1, 4 * ut, 4 * ut]) - [r, ve, vi]) * 1e11)
        charging = max(iin - outputs[0], -diode * 1e-3) / 1e-12
        leaking = (3 * outputs[1] * 562.86e6 - soma) / 2e-3
        return [charging, *moves, leaking, *(np.array(outputs) * 1e15), soma * 1e3]

    state, ends = [0, 1, 0, 0, 0, 0, 0, 0, 0], []
    for iin, seconds in [(height, WIDTH), (base, period - WIDTH)] * 4:
        state = solve_ivp(
            slopes, (0, seconds), state, "LSODA", args=(iin,), rtol=1e-8, atol=1e-11
        ).y[:, -1]
        ends.append(state)
    ends = np.array(ends).T
    times = (np.arange(4)[:, None] * period + [WIDTH, period]).ravel() - 1e-15
    for index, which in enumerate((DIODE, DEPRESSING, TRANSLINEAR)):
        die = shift(chip(), [1, 0, 1, 1]).set(vbias=vbias, iin=base, **which)
        output = train(die, 1 / period, 4, height)
        ve = (ends[0], 4 * (1 - ends[1]), ends[2])[index]
        assert output.at("ve", times) == approx(ve, rel=1e-4, abs=1e-5)
        charges = [output.mean("iout", 0, time) * time * 1e15 for time in times]
        assert charges == approx(ends[5 + index], rel=1e-4, abs=1e-5)
    assert output.at("vi", times) == approx(ends[3], rel=1e-4)
    assert output.at("vsoma", times) == approx(ends[4], rel=1e-4)
    assert output.mean("vsoma", 0, times[-1]) * times[-1] * 1e3 == approx(ends[8, -1], rel=1e-4)


@pytest.mark.parametrize("which", [DIODE, DEPRESSING, TRANSLINEAR])
def test_cutting_spans_changes_nothing(chip, which):
    cuts = [1e-4, 1e-4 + 3e-6, 1e-4 + 3e-6, *np.random.default_rng(0).uniform(0, 0.12, 30)]
    whole, cut = (
        train(network(chip(die=2), 5).set(**which), 1e4, 1200, cuts=each) for each in ((), cuts)
    )
    times = np.linspace(1e-7, 0.119, 3001)
    for pin in ("iout", "vsoma"):
        assert cut.at(pin, times) == approx(whole.at(pin, times), rel=1e-8)
        assert cut.mean(pin, 3e-6, 0.11) == approx(whole.mean(pin, 3e-6, 0.11), rel=1e-8)


def test_spread_of_the_soma_over_dies(chip):
    """At 10 kHz every synapse passes its bias current, so one period at steady state will do."""
    means = []
    for number in range(150):
        die = network(chip(die=number, tau=1e-4), 10)
        means.append(train(die, 1e4, 30).mean("vsoma", 2.9e-3, 3e-3))
    assert np.mean(means) == approx(0.02857, rel=0.04)
    assert np.std(means) == approx(3.8e-3, rel=0.2)
