import math

import pytest

from synbench import Burst, look_at_pulses
from synbench.extend import CaptureError


def look(bench):
    return look_at_pulses(bench, "tran", stimulus=("pre", Burst(40, 500e-6, 100e-6)), height=5.0)


def test_it_measures_a_late_low_pulse_under_crosstalk(simulate):
    shape = look(simulate(latency="70 us", crosstalk=0.1, droop=0.3))
    assert 8 < shape.answered.sum() < 32
    assert [shape.latency, shape.width] == pytest.approx([70e-6, 30e-6], abs=4e-6)
    assert shape.interval < 25e-6
    assert shape.height == pytest.approx(3.8, abs=0.3)
    assert shape.crosstalk == pytest.approx(0.55, abs=0.15)


def test_crosstalk_alone_is_no_pulse(simulate):
    shape = look(simulate(mismatch="50 mV", crosstalk=0.1))
    assert not shape.answered.any()
    assert math.isnan(shape.width)


@pytest.mark.parametrize(
    ("sim", "cause"),
    [
        ({"latency": "96 us"}, "too short"),
        ({"droop": 0.85}, "do not reach half"),
        ({"droop": 0.85, "mismatch": "-50 mV"}, "do not reach half"),
    ],
)
def test_pulses_that_cannot_be_counted_are_refused(simulate, sim, cause):
    with pytest.raises(CaptureError, match=cause):
        look(simulate(**sim))
