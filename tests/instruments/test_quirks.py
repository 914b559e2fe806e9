"""Where a manual or another lab's notes say that an instrument does what one would not expect."""

import math

import numpy as np
import pytest

from synbench.core.capabilities import (
    CaptureSetup,
    MeterSetup,
    PulseSetup,
    ScopeInput,
    SourceSetup,
)
from synbench.core.errors import BenchFault, InstrumentError, Refused
from synbench.core.trains import Burst, Pattern
from synbench.core.wiring import Channel, PinWiring

RAIL = SourceSetup(5.0, 0.01, 5.5)
PULSES = PulseSetup(math.inf, 0.0, 5.0)
SOCKET = "TCPIP::scope::5555::SOCKET"
GLANCE = CaptureSetup((ScopeInput(1, 0.0, 5.0),), 0.01, 1e-5)


def on_pin(lab, driver, pin):
    it = lab(driver, pins={pin: PinWiring("V", "V", Channel("it", 1))})
    it.simulated = it.rack.instruments["it"]
    return it


def test_a_second_rail_of_an_e36312a_leaves_the_first_on(lab):
    it = lab("keysight-e36312a")
    it.meddle("OUTP:COUP:CHAN CH1,CH2")
    for number in (1, 2):
        it.driver.channel(number).source_voltage(RAIL)
    assert it.meddle("OUTP? (@1,2);:OUTP:COUP:CHAN?") == "1,1;NONE"


def test_an_e36312a_is_not_uncoupled_under_a_live_rail(lab):
    it = lab("keysight-e36312a")
    it.meddle("OUTP:COUP:CHAN CH2,CH3", "OUTP ON,(@1)")
    with pytest.raises(InstrumentError, match="channel 1 is on"):
        it.driver.channel(2).source_voltage(RAIL)
    assert it.meddle("OUTP? (@1,2)") == "1,0"


def test_a_rail_that_was_good_and_reads_zero_gets_no_time_to_settle(simulate):
    bench = simulate()
    bench._runner.connection.rack.connect("rails").write(b"OUTP OFF,(@1)\n")
    dropped = bench.clock.now()
    with pytest.raises(BenchFault, match="vdd"):
        bench.pins["vdd"]._check_rail()
    assert bench.clock.now() - dropped < 0.1


def test_a_dg1000z_does_not_run_before_it_is_fired(lab):
    it = on_pin(lab, "rigol-dg1000z", "pre")
    generator = it.driver.channel(1)
    generator.source_pulses(PULSES)
    generator.load_train(Burst(5, 0.01, 1e-3), 0.0, 3.0)
    assert it.simulated.terminal(1).applied.schedule is None
    generator.fire()
    assert it.simulated.terminal(1).applied.schedule.cycles == 5


def test_a_dg1000z_takes_a_pattern_while_its_other_channel_is_armed(lab):
    it = lab("rigol-dg1000z")
    it.meddle(":SOUR1:BURS:TRIG:SOUR MAN", ":SOUR1:BURS ON")
    second = it.driver.channel(2)
    second.source_pulses(PULSES)
    second.load_train(Pattern(np.arange(16) % 4 == 1, 1e-3), 0.0, 3.0)
    assert second.is_on()
    assert not it.faults


def test_a_dg1000z_is_refused_a_pulse_that_it_cannot_draw(lab):
    generator = lab("rigol-dg1000z").driver.channel(1)
    generator.check_train(Burst(5, 0.2, 1e-4))
    with pytest.raises(Refused, match="at least 244"):
        generator.check_train(Burst(5, 1.0, 2e-5))


def test_a_ds1000z_on_a_raw_socket_gets_its_commands_one_by_one(lab):
    it = lab("rigol-ds1000z", resource=SOCKET)
    it.driver.arm(GLANCE)
    assert len(it.driver.collect()[1].values) >= 1000
    assert not it.faults
    assert lab("rigol-ds1000z").driver.link.gap == 0


def test_too_short_a_gap_is_widened_and_vxi_11_is_advised(lab):
    it = lab("rigol-ds1000z", resource=SOCKET)
    it.driver.link.gap = 0.0
    it.driver.arm(GLANCE)
    assert "VXI-11" in it.faults[0]
    assert "cable" not in it.faults[0]
    assert it.driver.link.gap >= 0.3


@pytest.mark.parametrize(("compliance", "while_off"), [(1e-5, 0.0), (1e-3, 100e-6)])
def test_a_b2900_that_is_off_passes_no_more_than_the_pins_compliance(lab, compliance, while_off):
    it = on_pin(lab, "keysight-b2900", "vtun")
    smu = it.driver.channel(1)
    smu.source_voltage(SourceSetup(15.0, compliance, 15.5))
    smu.set_voltage(10.0)
    for command in smu.how_to_switch_off().commands:
        level = it.rack.truth()["pins"]["vtun"]
        it.driver.link.write(command)
    assert it.simulated.channels[0].compliance() == while_off
    assert while_off or abs(level) < 0.01  # An open relay would leave the cable charged.


def test_a_b2900_left_measuring_resistance_still_sources_volts(lab):
    it = on_pin(lab, "keysight-b2900", "vtun")
    it.meddle(':SENS:FUNC "RES"', ":SENS:RES:MODE AUTO")
    smu = it.driver.channel(1)
    smu.source_voltage(SourceSetup(2.0, 1e-5, 5.5))
    smu.set_voltage(1.0)
    assert smu.read_voltage(MeterSetup(2.0)).value == pytest.approx(1.0, abs=1e-3)


def test_a_b2900_keeps_nothing_of_a_pulse(lab):
    it = on_pin(lab, "keysight-b2900", "vtun")
    it.meddle(":SOUR:FUNC:TRIG:CONT ON")
    smu = it.driver.channel(1)
    smu.source_voltage(SourceSetup(15.0, 1e-5, 15.5))
    smu.start_pulse(14.5, 8.0)
    it.clock.sleep(9.0)
    assert abs(it.rack.truth()["pins"]["vtun"]) < 0.01
    smu.finish_pulse()
    ended = it.clock.now()
    smu.read_current(MeterSetup(1e-6))
    assert it.clock.now() - ended < 0.1


@pytest.mark.parametrize("seconds", [0.5e-3, 1.5e-3])
def test_a_2400_integrates_in_hundredths_of_a_cycle(lab, seconds):
    it = lab("keithley-2400")
    smu = it.driver.channel(1)
    smu.source_voltage(SourceSetup(2.0, 1e-5, 5.5))
    assert smu.read_current(MeterSetup(1e-6, seconds)).flag == ""
    assert float(it.meddle(":SENS:CURR:NPLC?")) == pytest.approx(50 * seconds, abs=0.0051)


@pytest.mark.parametrize("shown", [":POD1:DISP ON", ":WMEM1:DISP ON"])
def test_a_dsox_that_is_short_of_memory_says_so_before_the_stimulus(lab, shown):
    it = lab("keysight-dsox3000")
    it.meddle(shown)
    scope, inputs = it.driver, (ScopeInput(1, 0.0, 5.0),)
    with pytest.raises(Refused, match="digital channels and reference"):
        scope.arm(CaptureSetup(inputs, scope.longest_capture(25e-6, [1]), 25e-6))
    scope.arm(CaptureSetup(inputs, scope.longest_capture(25e-6, [1]), 25e-6))
    assert scope.collect()[1].interval <= 25.001e-6
