import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench.core.errors import Refused
from synbench.procedures import (
    ArrayAddress,
    ArrayMismatch,
    EpspRate,
    EpspTrain,
    MirrorIntegrator,
    SynapseResponse,
)
from synbench.sim_backends.chip_model import Response
from synbench.sim_backends.models.adaptive_synapse import AdaptiveSynapse
from synbench.sim_backends.models.physics import THERMAL_VOLTAGE

approx = partial(pytest.approx, rel=0.03, abs=0)
# What the model itself is held to has to come back through the bench.
REFERENCE = runpy.run_path(Path(__file__).parents[2] / "sim_backends/models" / Path(__file__).name)
STEADY, TRAINS = REFERENCE["STEADY"], REFERENCE["TRAINS"]


@pytest.fixture
def chip(simulate):
    return partial(simulate, "adaptive-synapse", instruments="ideal")


def test_steady_epsp_against_rate(chip):
    series = chip().repeat(EpspRate(), {"vwd": list(STEADY)})
    for step, expected in zip(series.steps, STEADY.values(), strict=True):
        *epsps, ratio = (each.value for each in step.results.values())
        assert 1e3 * np.array(epsps) == approx(expected)
        assert ratio == approx(expected[-1] / expected[0])
    assert list(step.results)[:2] == ["epsp_5hz", "epsp_10hz"]
    assert step.figure().axes[0].get_ylabel() == "steady EPSP (mV)"


def test_trains_from_rest(chip):
    series = chip().repeat(EpspTrain(pulses=40), {"vwd": list(TRAINS)})
    for step, (expected, settled) in zip(series.steps, TRAINS.values(), strict=True):
        found = [*step.points["epsp"][[0, 1, 2, 4, 9]], step.results["steady"].value]
        assert 1e3 * np.array(found) == approx(expected)
        assert step.results["settled_at"].holds(settled)
    assert step.figure().axes[1].get_ylabel() == "EPSP (mV)"


def test_an_epsp_far_off_the_first_screen_is_still_measured(chip):
    step = chip(cm="0.25 pF").run(EpspTrain(pulses=20))
    assert step.results["first"].value == approx(4 * 0.8328)


@pytest.mark.parametrize("procedure", [EpspTrain(pulses=20), EpspRate(rates="20 Hz")])
def test_a_silent_synapse_is_inconclusive(chip, procedure):
    step = chip().run(procedure, pins={"vwf": 0})
    assert (step.status, step.results) == ("inconclusive", {})
    assert step.figure()


def test_a_train_that_the_scope_cannot_hold_is_refused(chip):
    with pytest.raises(Refused, match="the scope holds"):
        chip().run(EpspTrain(rate=1, pulses=1000))


def test_mismatch_survives_the_meters_offset(chip):
    bench = chip(die=3, instruments="real")
    step = bench.run(ArrayMismatch())
    assert abs(step.points["null"].mean()) > 5e-12
    for name, of_lot in (("cv_small", 0.17), ("cv_large", 0.07)):
        assert step.results[name].value == approx(bench.truth[name])
        assert step.results[name].holds(of_lot)
    assert step.results["cv_ratio"].holds(0.17 / 0.07)
    assert step.figure().axes[0].get_ylabel() == "mean iout at 20 Hz (pA)"


def test_a_die_without_mismatch_has_no_ratio_of_cvs(chip):
    results = chip().run(ArrayMismatch(rows=8)).results
    assert results["current_small"].value == approx(-60.97e-12)
    assert results["cv_small"].high < 0.01
    assert "cv_ratio" not in results


def test_currents_lost_in_the_noise_give_no_cv(chip):
    step = chip().run(ArrayMismatch(rows=4), pins={"vwf": 0, "vwd": 5})
    assert step.status == "inconclusive"
    assert "cv_small" not in step.results


def test_the_synapses_are_the_chip_s_cells(chip):
    bench, train, cells = chip(die=3), EpspTrain(pulses=20), "33:36"
    named = bench.run(EpspTrain(pulses=20, array="large", row=2)).results["first"]
    firsts = bench.run(train, cells="0, 34").cells["first"]
    assert bench.truth["first"] == approx(firsts.mean(), rel=0.01)
    assert firsts[34] == approx(named.value, rel=0.005)
    assert firsts[0] != approx(named.value, rel=0.005)
    with pytest.raises(Refused, match="its settings name cell 2"):
        bench.run(EpspTrain(row=2), cells=cells)
    special = bench.run(ArrayMismatch(), cells=cells)
    assert list(special.results) == ["cv_large", "current_large"]
    assert special.figure()
    response = SynapseResponse(output="iout", rate=20, duration=2, rest=30, repeats=2)
    general = bench.run(response, cells=33).cells["mean"]
    assert general[33] == approx(special.cells["current"][33])
    assert special.to_xarray()["current"].dims == ("cell",)
    addressed = bench.run(ArrayAddress(), cells=cells)
    assert addressed.results["responding"].value == 4
    assert addressed.cells["epsp"][34] == approx(named.value)
    assert list(addressed.cells["status"]) == ["pass"] * 4
    assert addressed.to_xarray()["epsp"].dims == ("cell",)


def test_every_address_answers(chip):
    step = chip(die=1, instruments="real").run(ArrayAddress())
    assert step.status == "pass"
    assert [each.value for each in step.results.values()] == [64, 64, 6]


def test_a_broken_line_and_a_missing_ack_are_named(chip, monkeypatch):
    rebias, run = AdaptiveSynapse._rebias, AdaptiveSynapse._run

    def without_ack(self, stimulus):
        response = run(self, stimulus)
        if getattr(self, "_address", None) != (1, 3):
            return response
        voltages = {pin: signal for pin, signal in response.voltages.items() if pin != "ack"}
        return Response(voltages, response.currents)

    monkeypatch.setattr(AdaptiveSynapse, "_run", without_ack)
    monkeypatch.setattr(
        AdaptiveSynapse,
        "_rebias",
        lambda self, levels, now: rebias(self, levels | {"row2": 0}, now),
    )
    step = chip().run(ArrayAddress())
    assert step.status == "fail"
    assert step.message.startswith(
        "row2 does not select another synapse; "
        "no ack at 2 of 64 addresses, first at row 3 of the large array."
    )
    assert step.figure()


@pytest.mark.parametrize(("vwd", "width"), [(4.15, 1e-6), (4.84, 0.4)])
def test_one_integrator_s_law_comes_back_through_a_meter(chip, vwd, width):
    law = MirrorIntegrator(output="iout", width=max(width, 1e-4), pulses=10)
    step = chip(pulse_width=width).run(law, pins={"vwf": 0, "vtd": 0.2, "vwd": vwd})
    gain, charge = np.exp(0.2 / THERMAL_VOLTAGE), 3e-12 * THERMAL_VOLTAGE / 0.7
    fed = 91.3e-9 * np.exp((4.19 - vwd) / 0.0543)
    x, gap = fed * width / charge, (1 - width) / (gain * charge)
    true = {
        "capacity": gain * charge,
        "exponent": x,
        "low": 1 / (1 / (gain * fed) - gap / np.expm1(-x)),
        "high": 1 / (1 / (gain * fed) + gap / np.expm1(x)),
    }
    assert step.status == "pass"
    for name, value in true.items():
        assert step.results[name].value == approx(value, rel=0.005)
    assert ("final" in step.results) == ("rise_misfit" in step.results) == (width > 0.1)
    assert step.figure()


def test_the_chip_answers_in_a_step_that_changes_no_level(chip):
    bench = chip()
    for _ in range(2):
        assert bench.run(ArrayMismatch(), cells=0).points["current"][0] == approx(-60.97e-12)


def test_two_integrators_at_once_are_not_taken_for_one(chip):
    pins = {"vtf": 4.8, "vtd": 0.18, "vwd": 4.15}
    step = chip().run(MirrorIntegrator(output="iout", pulses=8), pins=pins)
    assert step.status == "inconclusive"


@pytest.mark.parametrize("measure", [EpspTrain(pulses=20, row=5), EpspRate(rates=(20, 100), row=5)])
def test_the_twin_has_the_die_s_epsps(chip, tmp_path, measure):
    step = (bench := chip(iwd0="150 nA", cm="1.3 pF")).run(measure)
    bench.close()
    found = synbench.write_twin(step.folder.parent, file := tmp_path / "twin.toml")
    assert (found["iwd0"], found["cm"]) == approx((150e-9, 1.3e-12))
    again = chip(twin=file, cv_small=0.17).run(measure)
    for name in step.results.keys() - {"settled_at"}:
        assert again.results[name].value == approx(step.results[name].value, rel=0.01)
