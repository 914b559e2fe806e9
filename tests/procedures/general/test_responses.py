"""A synapse, a converter and the power, on the small circuits."""

import numpy as np
import pytest

from synbench import Refused
from synbench.procedures import Power, SynapseRate, SynapseResponse, SynapseTrain, TransferCurve


@pytest.mark.parametrize(("output", "size"), [("isyn", 1e-8), ("vsyn", 0.1)])
@pytest.mark.parametrize("conditions", ["clean", "lab"])
def test_a_train_gives_mean_and_tau_on_a_meter_or_a_scope(on_scope, output, size, conditions):
    step = on_scope(SynapseResponse(output=output), conditions=conditions)
    assert step.status == "pass"
    for name, true in (("mean", size * 100 * 0.02), ("tau", 0.02)):
        assert step.results[name].holds(true)
        assert step.results[name].half_width < 0.15 * true


@pytest.mark.parametrize("conditions", ["clean", "lab"])
def test_each_pulse_of_a_train_gives_its_step(on_scope, conditions):
    train = SynapseTrain(output="vsyn", rate=50, pulses=20)
    step = on_scope(train, conditions=conditions)
    assert step.status == "pass"
    for name, true in (("first", 0.1), ("steady", 0.1), ("steady_ratio", 1.0)):
        assert step.results[name].holds(true)
        assert step.results[name].half_width < 0.15 * true


@pytest.mark.parametrize("conditions", ["clean", "lab"])
def test_a_peak_within_the_pulse_is_not_passed_over(on_scope, conditions):
    # Over so long a pulse the piled-up output falls by half a step.
    train = SynapseTrain(output="vsyn", rate=500, width="1 ms", pulses=20)
    step = on_scope(train, conditions=conditions)
    assert step.status == "inconclusive"
    assert "Shorten the width" in step.message


def test_a_synapse_that_answers_low_pulses_is_not_taken_for_crosstalk(on_scope):
    step = on_scope(SynapseTrain(output="vsyn", rate=50, pulses=20), graded=1)
    assert step.status == "pass"
    assert step.results["first"].holds(0.1)


def test_steps_that_pile_up_are_as_large_at_any_rate(on_scope):
    step = on_scope(SynapseRate(output="vsyn", rates="20 Hz, 100 Hz", pulses=10))
    assert step.results["epsp_100hz"].holds(0.1)
    assert step.results["fast_over_slow"].holds(1.0)


def test_a_converter_s_bow_and_its_one_wide_step_are_found(on_scope):
    step = on_scope(TransferCurve(input="vin", levels="0V:1.5V:0.1V", output="idac"))
    vin = np.arange(16) / 10
    true = 1e-6 * (vin + 0.02 * vin**2 + 0.03 * (vin > 0.75))
    lsb = true[-1] / 15
    assert step.results["lsb"].holds(lsb)
    assert step.results["inl"].holds(np.abs(true / lsb - np.arange(16)).max())
    assert step.results["dnl"].holds(np.abs(np.diff(true) / lsb - 1).max())
    assert step.results["dnl"].half_width < 0.05


def test_uneven_levels_are_no_converter_s(on_scope):
    with pytest.raises(Refused, match="evenly spaced"):
        on_scope(TransferCurve(input="vin", levels="0V, 0.1V, 0.2V, 0.4V", output="idac"))


def test_the_energy_of_a_spike_is_the_slope_of_the_power(on_scope):
    measure = Power(
        input="iin", levels="40pA, 100pA, 400pA", output="spk", duration=0.4, readings=5
    )
    step = on_scope(measure)
    assert step.status == "pass"
    assert step.results["energy"].holds(3.3 * 1e-9)
    assert step.results["static"].holds(3.3 * 1e-6)
    assert step.results["energy"].half_width < 0.3e-9
