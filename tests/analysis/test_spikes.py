import numpy as np
import pytest

from synbench.analysis.spikes import check_stimulus, passed_spikes, pulse_times
from synbench.core.errors import CaptureError
from synbench.core.readings import Accuracy, Trace

STEP = 40e-6
SENT = np.arange(20) * 1e-3


def trace(heights):
    values = np.random.default_rng(0).normal(0, 0.03, 600)
    for n, height in enumerate(heights):
        values[10 + 25 * n : 13 + 25 * n] += height
    return Trace(-10 * STEP, STEP, values, Accuracy(), 0.03)


def test_pulses_are_found_where_they_rise():
    assert pulse_times(trace([5, 0, 4, 3]), 5, "tran") == pytest.approx([0, 2e-3, 3e-3])
    assert not len(pulse_times(trace([]), 5, "tran"))


@pytest.mark.parametrize("heights", [[5, 2, 5], [0.5] * 5, [2]])
def test_low_pulses_are_refused(heights):
    with pytest.raises(CaptureError, match="tran has pulses that do not reach half of 5 V"):
        pulse_times(trace(heights), 5, "tran")


@pytest.mark.parametrize("end", [0, -1])
def test_a_pulse_cut_by_an_end_is_refused(end):
    cut = trace([5])
    cut.values[end] = 5
    with pytest.raises(CaptureError, match="high at an end"):
        pulse_times(cut, 5, "tran")


def test_the_stimulus_must_be_complete_and_in_place():
    check_stimulus(SENT * 1.0001 + STEP, SENT, STEP, "pre")
    with pytest.raises(CaptureError, match="saw 19 of the 20"):
        check_stimulus(SENT[1:], SENT, STEP, "pre")
    with pytest.raises(CaptureError, match="not where they were sent"):
        check_stimulus(SENT * 1.01, SENT, STEP, "pre")


@pytest.mark.parametrize("skew", [-STEP, 0, 5 * STEP])
def test_outputs_are_matched_to_their_inputs(skew):
    passed = passed_spikes(SENT, SENT[[0, 7, 19]] + skew, STEP, "tran")
    assert np.flatnonzero(passed).tolist() == [0, 7, 19]


@pytest.mark.parametrize("outputs", [[-1e-3], [2e-3, 2.2e-3]])
def test_an_output_without_a_cause_is_refused(outputs):
    with pytest.raises(CaptureError, match="no input spike explains"):
        passed_spikes(SENT, np.array(outputs), STEP, "tran")
