from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import welch
from scipy.stats import norm

from synbench.procedures import StdCorrelation, StdSweep
from synbench.sim_backends.models.stochastic_synapse import StochasticSynapse

RATES = np.arange(100, 1001, 100)
SWEEPS = [
    (2e-3, 0.1, ".3215 .1838 .1305 .1019 .0839 .0714 .0623 .0554 .0498 .0453", 37.69),
    (4e-3, 0.1, ".1927 .1067 .0748 .0579 .0474 .0403 .0350 .0310 .0279 .0253", 21.73),
    (2e-3, 0.2, ".1838 .1019 .0714 .0554 .0453 .0385 .0335 .0297 .0267 .0242", 20.76),
    (6e-3, 0.2, ".0785 .0423 .0293 .0225 .0184 .0155 .0135 .0119 .0107 .0097", 8.57),
]


@pytest.fixture
def synapse(jig):
    return partial(jig, "stochastic-synapse")


def send(die, onsets, width=1e-4, cuts=()):
    """Which of the spikes passed."""
    output = die.pulse("pre", onsets, width, 5.0, onsets[-1] + 1e-3, cuts)
    passed = np.zeros(len(onsets), bool)
    passed[np.searchsorted(output.start + onsets, output.rises("tran"))] = True
    return passed


def regular(count, rate=1000):
    return np.arange(count) / rate


@pytest.mark.parametrize(("dv", "tau", "expected", "slope"), SWEEPS)
@pytest.mark.campaign(2)
def test_rate_sweep(synapse, dv, tau, expected, slope):
    die = synapse(dv=dv, tau=tau).set(std_enable=5, voff=5e-3)
    p = np.array([send(die, regular(200_000, rate))[2000:].mean() for rate in RATES])
    expected = np.array(expected.split(), float)
    assert np.all(np.abs(p - expected) < 0.005 * expected + 1e-4)
    assert np.polyfit(1 / RATES[3:], p[3:], 1)[0] == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize(("rate", "expected"), [(100, 0.3118), (500, 0.0834), (1000, 0.0452)])
def test_poisson_input(synapse, rate, expected):
    intervals = 2e-4 + np.random.default_rng(1).exponential(1 / rate - 2e-4, 600_000)
    passed = send(synapse(tau=0.1).set(std_enable=5, voff=5e-3), np.cumsum(intervals))
    assert passed[2000:].mean() == pytest.approx(expected, abs=0.005 * expected + 1e-4)


def test_autocorrelation_and_spectrum(synapse):
    bits = send(synapse(dv=6e-3).set(std_enable=5, voff=5e-3), regular(1_000_000, 100))[500:]
    centred = bits - bits.mean()
    lags = np.array([np.mean(centred[: len(bits) - n] * centred[n:]) for n in range(20)])
    expected = [0.0723, -0.00607, -0.00596, -0.00578, -0.00547, -0.005]
    assert lags[:6] == pytest.approx(expected, abs=2e-4)
    assert np.argmax(lags[1:] > 0) + 1 == 10
    assert np.argmax(lags[1:]) + 1 == 13
    assert lags[13] == pytest.approx(0.00193, abs=3e-4)
    _, density = welch(centred, nperseg=500, return_onesided=False, detrend=False)
    spectrum = density[5 * np.array([1, 2, 5, 8, 10, 20, 50])] / lags[0]
    assert spectrum == pytest.approx([0.044, 0.122, 0.551, 2.05, 1.02, 1.08, 1.08], rel=0.07)


@pytest.mark.parametrize("voff", [-1e-3, 1e-3, 4e-3])
def test_tuning_curve_is_an_error_function(synapse, voff):
    die = synapse(mismatch=1e-3).set(voff=voff)
    p = send(die, regular(100_000)).mean()
    assert p == pytest.approx(norm.cdf(voff, 1e-3, 2.16e-3), abs=0.006)
    assert die.truth("p") == pytest.approx(norm.cdf(0, 1e-3, 2.16e-3), abs=0.001)


def test_biases_and_width_scale_the_depression(synapse):
    onsets, fold = regular(5000), 0.037 * np.log(2)
    expected = send(synapse(dv=4e-3, tau=0.1).set(std_enable=5, voff=5e-3), onsets)
    by_bias = synapse().set(std_enable=5, voff=5e-3, vr=1.59 - fold, vw=0.3 + fold)
    by_width = synapse(tau=0.1).set(std_enable=5, voff=5e-3)
    assert np.array_equal(send(by_bias, onsets), expected)
    assert np.array_equal(send(by_width, onsets, width=2e-4), expected)


@pytest.mark.parametrize(("vtun", "gate"), [(12, -0.996), (14, -0.396), (14.5, 0.038), (15, 0.514)])
def test_erase(synapse, vtun, gate):
    def fowler_nordheim(_, g):
        oxide = vtun - 2.5 - g
        return oxide**2 / 360 * np.exp(30 - 360 / oxide) / 10

    die = synapse(g_plus=-1.0, g_minus=-1.0).set(vtun=vtun)
    die.wait(10, cuts=[1e-3, 4, 4])
    solved = solve_ivp(fowler_nordheim, (0, 10), [-1.0], rtol=1e-9, atol=1e-12).y[0, -1]
    assert die.truth("g_plus") == pytest.approx(gate, abs=5e-4)
    assert die.truth("g_minus") == pytest.approx(solved, abs=1e-7)


def test_fresh_dies_are_stuck_until_erased_and_programmed(synapse):
    needed, stuck = [], 0
    for number in range(150):
        die = synapse(die=number, seed=number)
        stuck += not 0.01 < die.truth("p") < 0.99
        die.set(vtun=14.5).wait(10)
        die.set(vtun=0, vc=5.3)
        spikes = 0
        while abs(die.truth("offset")) >= 0.3e-3 and spikes < 60_000:
            spikes += len(send(die, regular(1000)))
        needed.append(spikes)
    assert stuck > 135
    assert np.median(needed) == pytest.approx(13_000, rel=0.2)
    assert np.mean(np.array(needed) <= 35_000) > 0.96


@pytest.mark.parametrize(("vc", "scatter"), [(5.3, 0.0065), (5.25, 0.003)])
@pytest.mark.campaign(1)
def test_scatter_at_equilibrium(synapse, vc, scatter):
    def settled(seed):
        die = synapse(seed=seed, g_plus=0.038, g_minus=0.038).set(vc=vc)
        send(die, regular(20_000))
        return die.truth("p")

    assert np.std([settled(seed) for seed in range(100)]) == pytest.approx(scatter, rel=0.22)


def test_holding_an_offset_programs_another_p(synapse):
    die = synapse().set(vc=5.3, voff=-2.16e-3 * norm.ppf(0.8))
    send(die, regular(30_000))
    assert die.truth("p") == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("vc", [5.0, 5.15, 5.3])
@pytest.mark.parametrize("std", [0, 5])
def test_agrees_with_a_spike_by_spike_account(synapse, vc, std):
    die = synapse(df=1e-4, mismatch=1e-3).set(vc=vc, std_enable=std, vicm=2.1)
    passed = send(die, regular(5000, 200))
    gates, depression, facilitation, expected = [0.0, 0.0], 0.0, 0.0, []
    for draw in np.random.default_rng(0).standard_normal(5000):
        offset = gates[0] - gates[1] + 1e-3
        passes = bool(draw * 2.16e-3 < facilitation - depression - offset)
        gates[passes] -= 1e-6 * np.exp((vc - 5.3) / 0.03 + (sum(gates) / 2 + 0.1) / 0.25)
        depression = (depression + 2e-3 * (passes and std > 0)) * np.exp(-0.005 / 0.2)
        facilitation = (facilitation + 1e-4 * (std > 0)) * np.exp(-0.005 / 0.05)
        expected.append(passes)
    assert passed.tolist() == expected
    assert [die.truth("g_plus"), die.truth("g_minus")] == pytest.approx(gates, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "levels", [{}, {"std_enable": 5, "voff": 5e-3}, {"vc": 5.2}, {"vc": 5.3}, {"vtun": 14.5}]
)
def test_cutting_spans_changes_nothing(synapse, levels):
    whole, cut = (synapse(df=1e-4, g_plus=1e-3).set(**levels) for _ in range(2))
    onsets = regular(2000)
    cuts = [*np.random.default_rng(0).uniform(0, 1.9, 200), *onsets[5:9], *(onsets[5:20] + 5e-5)]
    assert np.array_equal(send(whole, onsets), send(cut, onsets, cuts=cuts))
    assert cut.model.truth() == pytest.approx(whole.model.truth(), abs=1e-9)


def test_an_output_pulse_across_spans_stays_whole(synapse):
    output = synapse().set(voff=0.1).pulse("pre", [1e-4], 1e-4, 5, 1e-3, [1.2e-4, 1.2e-4, 1.7e-4])
    assert output.at("tran", [0.9e-4, 1.1e-4, 1.5e-4, 1.9e-4, 2.1e-4]).tolist() == [0, 5, 5, 5, 0]


@pytest.mark.parametrize(("levels", "peak"), [({"ibias": 0}, 5), ({"vc": 0}, 5), ({}, 2.4)])
def test_no_output_without_bias_supply_or_a_high_enough_pulse(synapse, levels, peak):
    die = synapse().set(voff=0.1, **levels)
    assert not len(die.pulse("pre", regular(100), 1e-4, peak, 0.1).rises("tran"))


def test_spread_of_the_lot(synapse):
    lot = [synapse(die=number).model.values for number in range(500)]
    for name, sigma in {"delta": 0.05, "dv": 0.15, "tau": 0.15}.items():
        assert np.std(np.log([die[name] for die in lot])) == pytest.approx(sigma, rel=0.1)
    assert np.std([die["mismatch"] for die in lot]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("dv", "tau", "slope"), [(2e-3, 0.1, 37.69), (2e-3, 0.2, 20.76), (6e-3, 0.2, 8.57)]
)
def test_true_results_agree_with_the_reference_values(dv, tau, slope):
    truth = {"delta": 2.16e-3, "dv": dv, "tau": tau, "df": 0, "tau_f": 0.05, "drive": 5e-3}
    true = StochasticSynapse.true_results(truth, StdSweep().model_dump())
    assert true["slope"] == pytest.approx(slope, rel=2e-3)
    if dv == 6e-3:
        true = StochasticSynapse.true_results(truth, StdCorrelation().model_dump())
        assert true["a1"] == pytest.approx(-0.00607, abs=1e-5)
