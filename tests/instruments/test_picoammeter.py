"""The Keithley 6485."""

import math

import pytest

from synbench.core.capabilities import MeterSetup
from synbench.core.errors import InstrumentError
from synbench.core.wiring import Channel, PinWiring
from synbench.sim_backends.chip_model import Response
from synbench.sim_backends.signals import Steady


def test_zero_check_is_switched_off_last_and_once(lab):
    it = lab("keithley-6485")
    assert it.meddle(":SYST:ZCH?") == "1"
    it.driver.channel(1).read_current(MeterSetup(1e-8))
    assert it.commands[-1] == ":SYST:ZCH OFF"
    it.sent.clear()
    it.driver.channel(1).read_current(MeterSetup(1e-8))
    assert it.sent == [":READ?", ":SYST:ERR?"]


def test_a_reading_in_zero_check_is_never_given(lab):
    it = lab("keithley-6485")
    meter = it.driver.channel(1)
    meter.read_current(MeterSetup(1e-8))
    it.meddle(":SYST:ZCH ON")
    meter.read_current(MeterSetup(1e-8))
    assert it.meddle(":SYST:ZCH?") == "0"
    assert "zero check" in it.faults[0]
    it.answer(":READ?", b"+1.0E-15,+5.120000E+02\n", times=9)
    with pytest.raises(InstrumentError, match="in zero check"):
        meter.read_current(MeterSetup(1e-8))


def test_an_overflow_is_flagged(lab):
    it = lab("keithley-6485")
    it.answer(":READ?", b"+9.900000E+37,+1.000000E+00\n", times=2)
    reading = it.driver.channel(1).read_current(MeterSetup(1e-9))
    assert math.isnan(reading.value)
    assert reading.flag == "overflow"


def test_a_current_out_of_the_chip_is_positive_on_the_panel_and_negative_at_the_pin(lab):
    it = lab("keithley-6485", pins={"out": PinWiring("A", "A", Channel("it", 1))})
    it.rack.board.model.advance = lambda stimulus: Response({}, {"out": Steady(-3e-9)})
    meter = it.driver.channel(1)
    reading = meter.read_current(MeterSetup(1e-8))
    assert abs(reading.value + 3e-9) <= reading.accuracy.bound(3e-9) < 2e-11
    assert float(it.meddle(":FETC?").split(",")[0]) == -reading.value
    assert meter.read_current(MeterSetup(1e-9)).flag == "overflow"
