from functools import partial

import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

approx = partial(pytest.approx, abs=0)
STEADY = {
    4.15: (654.3, 582.0, 502.0, 389.4, 301.4, 211.8),
    4.19: (755.6, 707.3, 644.7, 545.5, 462.8, 376.5),
    4.23: (799.2, 771.6, 729.5, 651.0, 578.0, 497.5),
}
TRAINS = {
    4.13: ((826.7, 767.0, 571.4, 396.6, 393.7, 393.7), 5),
    4.15: ((830.7, 817.7, 758.9, 545.5, 502.0, 502.0), 6),
    4.17: ((832.2, 829.6, 815.6, 719.4, 583.8, 582.9), 7),
    4.19: ((832.8, 833.1, 829.0, 804.0, 660.8, 644.7), 10),
    4.21: ((833.2, 834.4, 832.9, 826.0, 755.6, 692.5), 12),
    4.23: ((833.4, 835.0, 834.3, 831.9, 811.0, 729.5), 15),
}


@pytest.fixture
def chip(jig):
    return partial(jig, "adaptive-synapse")


def train(die, rate, count=60, cuts=()):
    return die.pulse("req", np.arange(count) / rate, 1e-5, 5.0, count / rate, cuts)


def epsp(output, rate, pulse):
    """In mV, for a pulse counted from 1."""
    vmem = output.at("vmem", (pulse - 1) / rate + np.append(0, np.geomspace(1e-6, 4.9e-3, 400)))
    return 1e3 * (vmem.max() - vmem[0])


def address(col, row):
    return {"col": 5 * col, **{f"row{bit}": 5 * (row >> bit & 1) for bit in range(5)}}


@pytest.mark.parametrize("vwd", STEADY)
def test_steady_epsp_against_rate(chip, vwd):
    rates = (5, 10, 20, 50, 100, 200)
    found = [epsp(train(chip().set(vwd=vwd), rate), rate, 60) for rate in rates]
    assert found == approx(STEADY[vwd], abs=0.5)


@pytest.mark.parametrize("vwd", TRAINS)
def test_train_from_rest(chip, vwd):
    die = chip().set(vwd=vwd)
    train(die, 200)
    die.wait(30)
    output = train(die, 20)
    found = np.array([epsp(output, 20, pulse) for pulse in (*range(1, 17), 60)])
    assert found[[0, 1, 2, 4, 9, -1]] == approx(TRAINS[vwd][0], abs=0.5)
    assert np.argmax(found < 1.05 * found[-1]) + 1 == TRAINS[vwd][1]


def test_first_peak_and_steady_currents(chip):
    output = train(chip(), 20)
    times = np.linspace(3e-3, 3.5e-3, 1001)
    assert times[output.at("vmem", times).argmax()] - 1e-6 == approx(3.217e-3, rel=1e-3)
    assert output.mean("iout", 2.51, 2.91) == approx(-60.97e-12, rel=1e-3)
    onset, end = output.at("iout", [2.95 - 1e-9, 2.95 + 1e-6])
    assert (onset, 22.1e-9 - end) == approx(((2.603 - 59.54) * 1e-12, 135.75e-12), rel=1e-3)


def test_without_the_limit_each_integrator_passes_a_fixed_charge(chip):
    output = train(chip(i_limit=1.0), 20)
    assert output.mean("iout", 2.9, 2.95) * 0.05 == approx((3.524 - 4.371) * 1e-12, rel=1e-3)
    assert output.at("iout", 2.95 + 1e-6)[0] == approx(3.524e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("vwf", "vwd", "rate", "cm"),
    [
        (0.7, 4.19, 20, 1e-12),
        (0.7, 4.13, 200, 1e-12),
        (0.7, 4.6, 500, 2e-13),  # Reaches the upper rail.
        (0.66, 4.05, 100, 1e-12),  # Hardly leaves the lower one.
        (0.7, 4.19, 400_000, 1e-12),  # Still limited at the next onset.
    ],
)
def test_agrees_with_the_differential_equations(chip, vwf, vwd, rate, cm):
    """The mirrors' equation in ln(I), with the membrane stepped and clamped on a fine grid."""
    stored = np.array([50e-15, 3e-12]) * 25.85e-3 / 0.7
    gains = np.exp(np.array([0.11, 0.1]) / 25.85e-3)
    fed = np.array([50e-9, 91.3e-9]) * np.exp(
        [0.7 * (vwf - 0.7) / 25.85e-3, (4.19 - vwd) / 54.3e-3]
    )
    logs, vmem, charge, times, expected = np.log([0.2e-12] * 2), 0.0, 0.0, [], []
    gap = np.append(0, np.geomspace(1e-10, 1 / rate - 1e-6, 4000))
    for pulse in range(5):
        for start, grid, on in ((0, np.linspace(0, 1e-6, 2000), 1), (1e-6, gap, 0)):
            solved = solve_ivp(
                lambda _, y, on=on: (on * fed - np.exp(y) / gains) / stored,
                (0, grid[-1]), logs, "LSODA", grid, rtol=1e-9, atol=1e-9,
            ).y  # fmt: skip
            logs, iout = solved[:, -1], np.minimum(np.exp(solved[0]), 22.1e-9) - np.exp(solved[1])
            pieces = (iout[1:] + iout[:-1]) / 2 * np.diff(grid)
            charge += simpson(iout, x=grid)
            for move in ((pieces - 40e-12 * np.diff(grid)) / cm).tolist():
                vmem = min(max(vmem + move, 0.0), 5.0)
                expected.append(vmem)
            times.extend(pulse / rate + start + grid[1:])
    output = train(chip(cm=cm).set(vwf=vwf, vwd=vwd), rate, count=5)
    assert np.abs(output.at("vmem", times[:-1]) - expected[:-1]).max() < 2e-5
    assert output.mean("iout", 0, 5 / rate) * 5 / rate == approx(charge, abs=2e-17)


def test_cutting_spans_changes_nothing(chip):
    cuts = [0.0, 0.01, 0.01 + 4e-7, 0.01 + 5e-6, *np.random.default_rng(0).uniform(0, 0.2, 40)]
    whole, cut = train(chip(), 100, 20), train(chip(), 100, 20, cuts)
    times = np.linspace(0, 0.2, 5000)
    assert np.abs(cut.at("vmem", times) - whole.at("vmem", times)).max() < 1e-9
    assert cut.mean("iout", 0.003, 0.19) == approx(whole.mean("iout", 0.003, 0.19), rel=1e-9)


def test_only_the_addressed_synapse_is_pulsed_and_shown(chip):
    die = chip().set(**address(1, 21))
    assert len(train(die, 20, 10).rises("ack")) == 10
    for col, row in ((0, 21), (1, 20), (1, 5)):
        assert die.set(**address(col, row)).wait(0).at("iout", 0) == 0
    assert epsp(train(die, 20, 1), 20, 1) == approx(832.8, abs=0.5)
    assert epsp(train(die.set(**address(1, 21)), 20, 1), 20, 1) < 750


def test_a_request_from_a_digital_line_counts_once(chip):
    die = chip().set(req=5).set(vwf=0.7001)
    output = die.wait(0.01)
    assert epsp(output, 1, 1) == approx(832.8, abs=0.5)
    assert output.at("ack", 0.005) == 5


def test_mismatch(chip):
    lot = [chip(die=number).model.truth() for number in range(1000)]
    for key, expected in {"cv_small": (0.127, 0.215), "cv_large": (0.053, 0.088)}.items():
        assert np.percentile([die[key] for die in lot], [2.5, 97.5]) == approx(expected, rel=0.04)
    die = chip(die=3)
    means = [train(die.set(**address(0, row)), 20).mean("iout", 2.5, 3) for row in range(32)]
    assert np.std(means, ddof=1) / -np.mean(means) == approx(lot[3]["cv_small"], rel=1e-6)
