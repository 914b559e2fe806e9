"""Spikes on a scope. Event ports are tested on the neuron array."""

import math

import pytest

from synbench import Refused
from synbench.procedures import Calibrate, FiCurve, SpikeStatistics

IDEAL = {"instruments": "ideal"}
RATE = 1 / (2e-3 + 0.02 * math.log(2))
LEVELS = "20pA, 35pA, 45pA, 60pA, 100pA, 200pA, 500pA"


@pytest.mark.parametrize(("width", "conditions"), [(2e-4, "clean"), (2e-4, "lab"), (6e-6, "clean")])
def test_rate_cv_and_width_come_from_a_trace(on_scope, width, conditions):
    step = on_scope(SpikeStatistics(output="spk"), width=width, conditions=conditions, **IDEAL)
    assert step.status == "pass"
    assert step.results["rate"].value == pytest.approx(RATE, rel=0.01)
    assert step.results["cv"].holds(0.02)
    assert step.results["width"].holds(width)


def test_spikes_that_slip_between_samples_give_no_rate(on_scope):
    step = on_scope(SpikeStatistics(output="spk", duration=5), width=2e-6)
    assert (step.status, step.results) == ("inconclusive", {})
    assert "Shorten the duration" in step.message


def test_hum_on_a_silent_pin_is_no_spike_train(on_scope):
    step = on_scope(SpikeStatistics(output="spk"), pins={"iin": 0}, conditions="lab", hum=0.1)
    assert step.status == "inconclusive"
    assert step.results["rate"].value == 0


def test_an_output_must_be_named_where_two_fit(on_scope):
    with pytest.raises(Refused, match="it could be vsyn or spk or vout"):
        on_scope(SpikeStatistics())


@pytest.mark.parametrize("constant", [0, 1])
def test_an_fi_curve_gives_threshold_and_refractory_time_with_either_leak(on_scope, constant):
    step = on_scope(FiCurve(input="iin", levels=LEVELS, output="spk"), constant=constant, **IDEAL)
    assert step.status == "pass"
    assert step.points["rate"][0] == 0
    assert step.results["threshold"].value == pytest.approx(30e-12, rel=0.02)
    assert step.results["refractory"].value == pytest.approx(2e-3, rel=0.03)
    assert step.results["refractory"].holds(2e-3)
    assert ("tau" in step.results) == (not constant)


def test_too_few_levels_only_bracket_the_threshold(on_scope):
    step = on_scope(FiCurve(input="iin", levels="20pA, 40pA, 80pA", output="spk"), **IDEAL)
    assert list(step.results) == ["threshold"]
    assert step.results["threshold"].holds(30e-12)


def test_cells_on_a_scope_are_taken_in_turn(on_scope):
    step = on_scope(SpikeStatistics(output="spk"), cells="all", **IDEAL)
    assert list(step.points["cell"]) == [0, 1]
    faster = 1 / (2e-3 + 0.02 * math.log(75 / 45))
    assert list(step.cells["rate"]) == pytest.approx([RATE, faster], rel=0.01)


@pytest.mark.parametrize("start", ["10 pA", "60 pA", "3 nA"])
def test_a_pin_is_calibrated_from_silence_or_from_either_side(on_scope, start):
    aim = {"measure": "spike-statistics.rate", "target": "100 Hz", "knob": "iin"}
    steps = [
        Calibrate(**aim, using={"output": "spk", "duration": 0.5}),
        SpikeStatistics(output="spk"),
    ]
    step = on_scope(steps, pins={"iin": start}, **IDEAL)
    assert step.results["rate"].value == pytest.approx(100, rel=0.02)
