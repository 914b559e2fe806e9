"""The Keysight 34465A."""

import math

import pytest

from synbench.core.capabilities import MeterSetup
from synbench.core.wiring import Channel, PinWiring
from synbench.sim_backends.board import Drive


@pytest.fixture
def meter(lab):
    """With 2 V on its input."""
    it = lab("keysight-34465a", pins={"vtun": PinWiring("V", "V", Channel("it", 1))})
    it.rack.instruments["it"].terminal(1).drive(Drive("V", 2.0))
    it.input = it.driver.channel(1)
    return it


def test_it_reads_within_its_accuracy_however_it_was_left(meter):
    meter.meddle("TRIG:SOUR BUS", "SAMP:COUN 5", "FUNC 'CURR'", "VOLT:RANG 0.1", "INIT")
    reading = meter.input.read_voltage(MeterSetup(5.0))
    assert abs(reading.value - 2.0) <= reading.accuracy.bound(2.0) < 101e-6
    meter.sent.clear()
    meter.input.read_voltage(MeterSetup(5.0))
    assert (len(meter.sent), meter.faults) == (1, [])


def test_an_overload_is_flagged(meter):
    reading = meter.input.read_voltage(MeterSetup(1.0))
    assert (math.isnan(reading.value), reading.flag) == (True, "overflow")


def test_amps_never_pass_for_volts(meter):
    meter.input.read_voltage(MeterSetup(5.0))
    meter.meddle("FUNC 'CURR'")
    assert meter.input.read_voltage(MeterSetup(5.0)).value == pytest.approx(2.0, abs=1e-3)
    assert "another function" in meter.faults[0]


@pytest.mark.parametrize(("seconds", "cycles"), [(0, 0.02), (0.005, 0.2), (0.02, 1), (60, 100)])
def test_it_integrates_for_the_nearest_time_that_it_has(meter, seconds, cycles):
    meter.input.read_voltage(MeterSetup(5.0, seconds))
    assert float(meter.meddle("VOLT:NPLC?")) == cycles


def test_a_change_of_range_is_set_to_keep_the_circuit_closed(meter):
    meter.meddle("CURR:SWIT:MODE FAST")
    meter.input.read_voltage(MeterSetup(5.0))
    assert meter.meddle("CURR:SWIT:MODE?") == "CONT"
