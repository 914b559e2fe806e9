from functools import partial

import numpy as np
import pytest

from synbench.core.errors import CaptureError, Refused
from synbench.procedures import (
    DepressingRate,
    DepressingTrain,
    DiodeCharge,
    NetworkCrossing,
    NetworkTable,
    TranslinearGain,
)
from synbench.sim_backends.models.depressing_synapse import DepressingSynapse
from synbench.sim_backends.models.registry import model_of

approx = partial(pytest.approx, rel=0.03, abs=0)
STEADY = {
    0.20: (0.5568, 0.1069, 0.05067, 0.02255, 0.00568),
    0.25: (1, 0.4140, 0.1962, 0.08733, 0.02200),
    0.30: (1, 1, 0.7600, 0.3382, 0.08519),
}
VSOMA = {
    "conventional_e": (2.026, 3.546, 5.066),
    "conventional_l": (1.126, 1.970, 2.814),
    "conventional_bar": (0.2251, 0.3940, 0.5629),
    "depressing_e": (0.2571,) * 3,
    "depressing_l": (0.1429,) * 3,
    "depressing_bar": (0.02857,) * 3,
}


@pytest.fixture
def chip(simulate):
    return partial(simulate, "depressing-synapse", instruments="ideal")


def values(step):
    return {name: each.value for name, each in step.results.items()}


def assert_near_the_truth(bench, step, rel):
    true = DepressingSynapse.true_results(bench.truth, step.settings)
    found = {name: each for name, each in values(step).items() if not name.startswith("score")}
    assert found == approx({name: true[name] for name in found}, rel=rel)


def test_the_diode_smooths_a_pulse_and_keeps_its_charge(chip):
    step = chip().run(DiodeCharge(rates="1kHz,10kHz", repeats=3))
    found = values(step)
    peaks = [found[f"peak_{case}"] for case in ("large_1khz", "large_10khz", "small_1khz")]
    assert peaks == approx([11.47e-12, 113.2e-12, 49.62e-12])
    assert [found[name] for name in found if name.startswith("charge")] == approx([10e-15] * 5)
    assert [found["small_over_large"], found["fast_over_slow"]] == approx([1, 1])
    assert step.figure().axes[1].get_ylabel() == "charge per pulse (fC)"


def test_the_scopes_offset_is_nulled(chip):
    """It is up to twice the diode's mean current. The generator's error is the same throughout."""
    step = chip(instruments="real").run(DiodeCharge(rates="1kHz,3kHz", repeats=3))
    assert step.results["fast_over_slow"].value == approx(1)


def test_the_uneven_train_depresses_and_recovers(chip):
    step, shares = chip().run(DepressingTrain(node="ve")), [0.05145, 0.08519, 0.1695, 0.3382, 1]
    found = list(values(step).values())
    assert found[:6] == approx([100e-9, *shares])
    assert found[6:] == approx([4, *(4 * (1 - each) for each in shares)], rel=0, abs=0.03)
    assert step.figure().axes[2].get_xlabel() == "time (µs)"


@pytest.mark.parametrize(
    ("size", "rested", "steady"), [("peak", 1e-9, 0.0774), ("mean", 0.634e-9, 0.0801)]
)
def test_sizes_that_assume_no_shape(chip, size, rested, steady):
    """A network synapse passes 6.340 fC from rest, and 0.5076 fC at 10 kHz."""
    procedure = DepressingRate(size=size, height="1 nA", interval="20 ns", rates="10kHz", repeats=3)
    step = chip().run(procedure, pins={"vbias": 0.19622})
    assert list(values(step).values()) == approx([rested, steady])


def test_the_truth_of_ve_is_not_given_for_another_node(chip):
    bench = chip()
    step = bench.run(DepressingTrain(node="vi", onsets="0 s", repeats=3))
    true = model_of("depressing-synapse").true_results
    assert "node_peak" not in true(bench.truth, step.settings)
    assert "node_peak" in true(bench.truth, {**step.settings, "node": "ve"})


def test_a_mean_that_is_lost_names_the_height(chip):
    step = chip().run(DepressingTrain(size="mean", onsets="0 s", repeats=3))
    assert step.status == "inconclusive"
    assert "Lower the height" in step.message


def test_a_spike_that_is_too_fast_for_the_samples_is_not_used(chip):
    with pytest.raises(CaptureError, match="Shorten the interval"):
        chip().run(DepressingTrain(interval="30 ns"))


def test_steady_response_against_rate_and_bias(chip):
    series = chip().repeat(DepressingRate(repeats=3), {"vbias": list(STEADY)})
    for step, expected in zip(series.steps, STEADY.values(), strict=True):
        assert list(values(step).values()) == approx([100e-9, *expected])
    assert step.figure().axes[0].get_xlabel() == "pulse rate (Hz)"


@pytest.mark.parametrize(
    ("pins", "expected"),
    [
        ({}, (0.8597, 0.6989, 0.4144, 0.8183, 1, 1)),
        ({"vge": 0.1, "vgi": 0.3}, (1.188, 1.542, 3.399, 3.369, 1.773, 1)),
    ],
)
def test_translinear_gain_and_recovery(chip, pins, expected):
    step = (bench := chip()).run(TranslinearGain(repeats=3), pins=pins)
    assert_near_the_truth(bench, step, 0.02)
    assert list(values(step).values()) == approx([1e-9, *expected])
    assert list(step.results)[3:5] == ["gain_50", "gain_after_100ms"]
    assert step.figure().axes[1].get_xlabel() == "delay of pulse 50 (s)"


def test_a_translinear_synapse_that_has_not_rested_is_inconclusive(chip):
    procedure = TranslinearGain(pulses=20, delays="50 ms", rest="0.1 s", repeats=3)
    step = chip().run(procedure, pins={"vge": 0.1, "vgi": 0.3})
    assert step.status == "inconclusive"
    assert "Lengthen rest" in step.message


def test_a_soma_that_has_not_settled_is_inconclusive(chip):
    step = chip(tau="20 ms").run(NetworkTable(rates="1kHz"))
    assert step.status == "inconclusive"
    assert "Lengthen settle" in step.message


def test_the_networks_table(chip):
    step = chip().run(NetworkTable())
    found = values(step)
    for row, expected in VSOMA.items():
        assert [found[f"{row}_{khz}khz"] for khz in (4, 7, 10)] == approx(expected, rel=0.002)
    thresholds = [found["threshold_depressing"], found["threshold_conventional"]]
    assert thresholds == approx([0.2, 1.97], rel=0.002)
    assert step.figure().axes[1].get_ylabel() == "mean vsoma (V)"


def test_the_tables_verdicts_survive_real_instruments_and_mismatch(chip):
    step = (bench := chip(die=2, instruments="real", hum="20 mV")).run(NetworkTable())
    assert_near_the_truth(bench, step, 0.003)
    assert "of hum" in step.checks[0]["found"]
    results = step.results
    assert results["conventional_e_4khz_ratio"].within(1.027, 1.030)
    assert step.message == "conventional L at 7 kHz is a tie."
    scores = [results[f"score_{kind}"] for kind in ("depressing", "conventional")]
    assert [(each.low, each.high) for each in scores] == [(9, 9), (7, 8)]


def test_rates_at_which_the_threshold_is_crossed(chip):
    step = (bench := chip()).run(NetworkCrossing(settle="20 ms"))
    assert_near_the_truth(bench, step, 0.002)
    expected = {
        "depressing_e_rate": 623,
        "depressing_l_ratio": 50 / 70,
        "depressing_bar_ratio": 10 / 70,
        "conventional_e_rate": 3889,
        "conventional_l_rate": 7000,
        "conventional_bar_rate": 35000,
    }
    assert values(step) == approx(expected, rel=0.002)
    assert step.figure().axes[0].get_yscale() == "log"


def test_a_soma_that_does_not_answer_is_inconclusive(chip):
    step = chip(r_soma="1 kohm").run(NetworkCrossing())
    assert (step.status, step.results) == ("inconclusive", {})
    assert step.figure()


@pytest.mark.parametrize(
    ("procedure", "cause"),
    [
        (DepressingTrain(onsets=np.array([0, 12e-6])), "Space the onsets wider"),
        (DepressingTrain(onsets="0 s, 0.1 s"), "the scope holds"),
        (DepressingTrain(node="iout"), "unknown node 'iout'"),
        (DepressingRate(height="1 uA"), "iin .* cannot reach"),
        (NetworkCrossing(lowest="2 kHz", highest="1 kHz"), "lowest is not below highest"),
        (NetworkTable(bias="6 V"), "vbias = 6 V is above"),
    ],
)
def test_impossible_settings_are_refused_before_anything_is_sent(chip, procedure, cause):
    bench = chip()
    with pytest.raises(Refused, match=cause):
        bench.run(procedure)
    assert not bench.steps
