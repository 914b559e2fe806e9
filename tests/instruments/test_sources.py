"""SMUs and supplies."""

import locale
import math

import pytest

from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import InstrumentError, LinkError, Refused
from synbench.core.wiring import Channel, PinWiring
from synbench.instruments import scpi

SMUS = ["keithley-2400", "keysight-b2900"]
NEWER_SMUS = ["keithley-2450", "keithley-2600"]
SUPPLIES = ["keysight-e36312a", "rigol-dp800"]
VOLTS = SourceSetup(span=2.0, compliance=1e-5, ceiling=5.5)
PULSED = SourceSetup(span=2.0, compliance=1e-5, ceiling=16.0)
AMPS = SourceSetup(span=1e-8, compliance=5.0, ceiling=1e-8)
READ = {
    "keithley-2400": ":READ?",
    "keysight-b2900": ":FETC?",
    "keysight-e36312a": "MEAS:CURR?",
    "rigol-dp800": ":MEAS:CURR?",
}


def sourcing(it, setup=VOLTS, number=1):
    channel = it.driver.channel(number)
    channel.source_voltage(setup)
    it.sent.clear()
    return channel


def watched(lab, driver):
    """On a pin, with the true level after every change."""
    it = lab(driver, pins={"vtun": PinWiring("V", "V", Channel("it", 1))})
    model, it.levels = it.rack.board.model, []
    advance = model.advance

    def watch(stimulus):
        it.levels.append((stimulus.levels["vtun"], stimulus.stop - stimulus.start))
        return advance(stimulus)

    model.advance = watch
    return it


def test_the_exact_commands_of_a_rail(lab):
    it = lab("keysight-e36312a")
    rail = it.driver.channel(2)
    rail.source_voltage(SourceSetup(span=5.3, compliance=0.05, ceiling=5.5))
    assert [command.lstrip(":") for command in it.commands] == [
        "OUTP OFF,(@2)", "ABOR (@2)", "VOLT:MODE FIX,(@2)", "CURR:MODE FIX,(@2)", "VOLT 0,(@2)",
        "CURR 0.05,(@2)", "CURR:PROT:STAT OFF,(@2)", "VOLT:PROT 5.61,(@2)", "OUTP:PROT:CLE (@2)",
        "OUTP ON,(@2)",
    ]  # fmt: skip
    it.sent.clear()
    rail.set_voltage(5.3)
    assert it.sent == ["VOLT 5.3,(@2);:VOLT? (@2);:SYST:ERR?"]


@pytest.mark.parametrize("driver", SMUS)
def test_the_range_widens_before_the_level_and_narrows_after(lab, driver):
    it = lab(driver)
    smu = sourcing(it)
    for volts in (1.0, 2.1, 5.0, 1.0):
        smu.set_voltage(volts)
    sent = [command.split(":", 2)[2] for command in it.commands]
    assert sent[:6] == ["VOLT 1", "VOLT 2.1", "VOLT:RANG 20", "VOLT 5", "VOLT 1", "VOLT:RANG 2"]


@pytest.mark.parametrize("driver", SMUS)
def test_a_meter_is_set_up_once(lab, driver):
    it = lab(driver)
    smu = sourcing(it)
    smu.read_current(MeterSetup(1e-6))
    it.sent.clear()
    smu.read_current(MeterSetup(1e-6))
    assert len(it.sent) == 1
    assert not [command for command in it.commands if command.startswith((":SENS", ":FORM"))]


@pytest.mark.parametrize(
    ("driver", "seconds", "shortest"),
    [
        ("keithley-2400", 10, 9.99),
        ("keithley-2400", 0.02, 0.015),
        ("keithley-2450", 10, 9.99),
        ("keithley-2450", 0.02, 0.015),
        ("keithley-2600", 10, 9.9999),
        ("keithley-2600", 500e-6, 470e-6),
        ("keysight-b2900", 10, 9.9999),
        ("keysight-b2900", 50e-6, 49e-6),
    ],
)
def test_the_instrument_ends_a_pulse_no_later_than_asked(lab, driver, seconds, shortest):
    it = watched(lab, driver)
    smu = sourcing(it, PULSED)
    smu.start_pulse(14.5, seconds)
    it.clock.sleep(100)  # The computer is gone.
    assert abs(it.rack.truth()["pins"]["vtun"]) < 0.01
    assert smu.finish_pulse().flag == ""
    assert shortest <= sum(time for level, time in it.levels if level > 14) <= seconds + 1e-12
    assert (smu.is_on(), smu.voltage_setting()) == (True, 0)
    assert smu.read_voltage(MeterSetup(2)).accuracy == smu.voltage_meter_range(2).accuracy
    assert not it.faults


@pytest.mark.parametrize(
    ("can", "cannot"), [("keysight-b2900", "keithley-2400"), ("keithley-2600", "keithley-2450")]
)
def test_only_some_smus_pulse_from_a_level(lab, can, cannot):
    with pytest.raises(Refused, match="Start from 0 V"):
        lab(cannot).driver.channel(1).check_pulse(1.0, 5.0, 1.0)
    it = watched(lab, can)
    smu = sourcing(it)
    smu.set_voltage(1.5)
    it.levels.clear()
    smu.start_pulse(5.0, 1e-3)
    smu.finish_pulse()
    assert smu.voltage_setting() == 1.5
    glitch = smu.voltage_range(5).glitch
    assert min(level for level, _ in it.levels) > 1.49 - glitch
    assert max(level for level, _ in it.levels) == pytest.approx(5.0, abs=0.01)


@pytest.mark.parametrize("driver", SMUS + NEWER_SMUS)
def test_a_lost_pulse_is_reported_and_not_repeated(lab, driver):
    start = "smua.trigger.initiate" if driver == "keithley-2600" else ":INIT"
    it = lab(driver)
    smu = sourcing(it)
    smu.start_pulse(5.0, 0.1)
    smu.finish_pulse()  # Leaves a reading that could pass for the next one's.
    it.sent.clear()
    it.lose(start)
    smu.start_pulse(5.0, 0.1)
    with pytest.raises(InstrumentError, match="has not been repeated"):
        smu.finish_pulse()
    assert sum(command.startswith(start) for command in it.sent) == 1
    assert smu.voltage_setting() == 0


@pytest.mark.parametrize(
    ("driver", "abort"), [("keithley-2450", ":ABOR"), ("keithley-2600", "smua.abort()")]
)
def test_a_pulse_that_someone_aborts_is_ended_on_time_and_not_confirmed(lab, driver, abort):
    it = watched(lab, driver)
    smu = sourcing(it, PULSED)
    smu.read_voltage(MeterSetup(2))
    smu.start_pulse(14.5, 1.0)
    it.clock.sleep(0.1)
    it.meddle(abort)
    with pytest.raises(InstrumentError, match="did not confirm"):
        smu.finish_pulse()
    assert abs(it.rack.truth()["pins"]["vtun"]) < 0.01
    assert 0.9 < sum(time for level, time in it.levels if level > 14) < 1.01


@pytest.mark.parametrize(
    ("driver", "offset"), [("keithley-2450", 50e-12), ("keithley-2600", 120e-15)]
)
def test_the_low_ranges_are_used(lab, driver, offset):
    reading = sourcing(lab(driver)).read_current(MeterSetup(50e-12))
    assert reading.accuracy.offset == offset
    assert abs(reading.value) <= offset


def test_a_2450_keeps_no_lowest_range_above_its_compliance(lab):
    it = lab("keithley-2450")
    it.meddle(":SENS:CURR:RANG:AUTO:LLIM 1e-4")
    sourcing(it)
    assert float(it.meddle(":SENS:CURR:RANG:AUTO:LLIM?")) <= VOLTS.compliance


def test_a_2600_is_not_left_changing_range_the_fast_way(lab):
    it = lab("keithley-2600")
    it.meddle("smua.source.settling = 1")
    sourcing(it)
    assert float(it.meddle("print(smua.source.settling)")) == 0


def test_a_2450_that_speaks_tsp_is_told_how_to_change(unconnected_lab):
    it = unconnected_lab("keithley-2450")
    it.lose(":SYST:ERR?", times=99)
    with pytest.raises(LinkError, match="LANG SCPI"):
        it.driver.connect()


def test_connecting_to_a_2400_in_a_pulse_does_not_leave_it_on(lab):
    it = watched(lab, "keithley-2400")
    sourcing(it).start_pulse(14.5, 50)
    it.driver.link.close()
    it.driver.link.after_clear = ()  # As for a new process.
    it.driver.connect()
    it.clock.sleep(100)
    assert abs(it.rack.truth()["pins"]["vtun"]) < 0.01


@pytest.mark.parametrize("driver", SMUS)
def test_nothing_rests_on_the_reset_state(lab, driver):
    it = lab(driver)
    it.meddle(":SOUR:FUNC:MODE CURR", ":SOUR:VOLT 15", ":TRIG:COUN 5", ":ARM:SOUR BUS")
    it.meddle(":SENS:CURR:RANG 1E-6", ":SOUR:VOLT:MODE SWE", ":FORM:DATA SRE", "BAD")
    smu = sourcing(it, SourceSetup(2.0, 1e-3, 5.5))
    smu.start_pulse(1.0, 0.1)
    assert smu.finish_pulse().flag == ""
    smu.set_voltage(1.25)
    assert smu.read_voltage(MeterSetup(2)).value == pytest.approx(1.25, abs=2e-3)


@pytest.mark.parametrize("driver", SMUS + SUPPLIES)
def test_live_at_start(lab, driver):
    it = lab(driver)
    sourcing(it, SourceSetup(5, 1e-3, 5.5)).set_voltage(5.0)
    it.sent.clear()
    newcomer = type(it.driver)(it.driver.link)
    newcomer.connect()
    channel = newcomer.channel(1)
    assert (channel.is_on(), channel.voltage_setting(), it.commands) == (True, 5.0, [])
    channel.set_voltage(4.0)
    assert (channel.voltage_setting(), len(it.commands)) == (4.0, 1)


@pytest.mark.parametrize(
    ("driver", "limit"),
    [
        ("keithley-2400", ":SENS:CURR:PROT "),
        ("keysight-b2900", ":SENS1:CURR:PROT "),
        ("keysight-e36312a", "VOLT:PROT "),
        ("rigol-dp800", ":SOUR1:CURR "),
    ],
)
def test_compliance_rejected(lab, driver, limit):
    it = lab(driver)
    it.lose(limit, times=99)
    with pytest.raises(InstrumentError, match=f"does not hold '{limit}"):
        sourcing(it)
    assert not it.driver.channel(1).is_on()


def test_measure_resets_limit(lab):
    it = lab("keithley-2400")
    smu = sourcing(it)
    smu.read_current(MeterSetup(1e-6))
    assert not [line for line in it.sent if "MEAS" in line or "CONF" in line]
    assert float(it.meddle(":SENS:CURR:PROT?")) == 1e-5
    it.meddle(":MEAS:CURR?")
    with pytest.raises(InstrumentError, match="CURR:PROT 1E-05"):
        smu.read_voltage(MeterSetup(2))


def test_limits_are_checked_again_after_a_fault_on_the_link(lab):
    it = lab("keysight-b2900")
    smu = sourcing(it)
    it.meddle("*RST")
    it.driver.link.recover()
    with pytest.raises(InstrumentError, match="CURR:PROT"):
        smu.set_voltage(1.0)
    assert smu.voltage_setting() == 0


@pytest.mark.parametrize("driver", SMUS + NEWER_SMUS)
def test_in_compliance(lab, driver):
    smu = lab(driver).driver.channel(1)
    smu.source_current(AMPS)
    smu.set_current(5e-9)  # Into an open circuit.
    assert smu.read_current(MeterSetup(1e-8)).flag == "compliance"
    assert smu.read_voltage(MeterSetup(5)).flag == "compliance"


@pytest.mark.parametrize(
    ("driver", "query", "reply"),
    [("keysight-e36312a", "STAT:QUES", b"+1\n"), ("rigol-dp800", ":OUTP:MODE?", b"CC\n")],
)
def test_a_supply_in_constant_current_is_in_compliance(lab, driver, query, reply):
    it = lab(driver)
    rail = sourcing(it)
    assert rail.read_current(MeterSetup(0.1)).flag == ""
    it.answer(query, reply)
    assert rail.read_current(MeterSetup(0.1)).flag == "compliance"


@pytest.mark.parametrize("driver", SUPPLIES)
def test_a_supply_trips_above_the_ceiling_and_not_at_it(lab, driver):
    it = lab(driver)
    rail = sourcing(it, SourceSetup(3, 0.01, 3.0))
    for volts, flag in ((3.0, ""), (4.5, "compliance")):
        rail.set_voltage(volts)
        it.clock.sleep(1)
        assert rail.read_voltage(MeterSetup(5)).flag == flag
    rail.source_voltage(VOLTS)
    assert rail.read_voltage(MeterSetup(5)).flag == ""


@pytest.mark.parametrize("driver", SMUS + SUPPLIES)
@pytest.mark.parametrize("code", [b"9.9E37", b"-9.9E37", b"9.91E37", b"199.999E+99", b"NAN"])
def test_overflow_sentinel_and_nan_passes_limits(lab, driver, code):
    it = lab(driver)
    channel = sourcing(it)
    it.answer(READ[driver], (b"0,%s,0\n" if driver in SMUS else b"%s\n") % code, times=2)
    reading = channel.read_current(MeterSetup(1e-6))
    assert reading.flag == "overflow"
    assert math.isnan(reading.value)


@pytest.mark.parametrize("driver", SMUS + NEWER_SMUS + SUPPLIES)
@pytest.mark.parametrize("volts", [math.nan, math.inf, 1e3])
def test_an_impossible_level_sends_nothing(lab, driver, volts):
    it = lab(driver)
    channel = sourcing(it)
    with pytest.raises(Refused, match="cannot reach"):
        channel.set_voltage(volts)
    assert not it.sent


@pytest.mark.parametrize("driver", SMUS)
def test_tiny_setpoint_zero(lab, driver):
    it = lab(driver)
    smu = it.driver.channel(1)
    smu.source_current(AMPS)
    smu.set_current(9e-10)
    assert it.commands[-1].endswith(":CURR 9E-10")
    assert smu.current_setting() == pytest.approx(9e-10, rel=1e-6, abs=0)


def test_decimal_comma(monkeypatch):
    monkeypatch.setattr(locale, "localeconv", lambda: {"decimal_point": ",", "thousands_sep": "."})
    assert (scpi.written(1.5), scpi.written(-0.0), scpi.number("1.5")) == ("1.5", "0", 1.5)
    with pytest.raises(ValueError, match="1,5"):
        scpi.number("1,5")


def test_reply_header_mode(lab):
    it = lab("keysight-e36312a")
    it.answer("VOLT?", lambda reply: b"VOLT2 " + reply, times=9)
    with pytest.raises(LinkError, match="got the reply 'VOLT2"):
        it.driver.channel(2).voltage_setting()


def test_busy_after_reset(unconnected_lab):
    it = unconnected_lab("keysight-b2900")
    it.on_write = lambda data: data if it.clock.now() > 0.1 else b""
    assert "B2902" in it.driver.connect()
    assert "*RST" not in it.sent


def test_a_reply_nobody_asked_for_is_not_taken_for_a_reading(lab):
    it = lab("keysight-e36312a", resource="TCPIP::rails::5025::SOCKET")
    rail = sourcing(it)
    rail.set_voltage(1.0)
    it.clock.sleep(1)
    it.driver.link.write("VOLT:PROT? (@1)")
    assert rail.read_voltage(MeterSetup(2)).value == pytest.approx(1.0, abs=0.01)


def test_tracking_and_coupling_move_no_other_rail(lab):
    it = lab("keysight-e36312a")
    it.meddle("OUTP:TRAC ON", "OUTP:COUP:CHAN CH2,CH3")
    assert it.meddle("VOLT 1,(@2)", "OUTP ON,(@2)", "OUTP? (@3);:VOLT? (@3)") == "1;+1.00000000E+00"
    rail = it.driver.channel(2)
    rail.source_voltage(SourceSetup(5.0, 0.01, 5.5))
    rail.set_voltage(3.0)
    assert it.meddle("OUTP? (@3);:VOLT? (@3)") == "0;+1.00000000E+00"


def test_a_dp832_that_was_left_tracking_moves_no_other_rail(lab):
    it = lab("rigol-dp800")
    it.meddle(":OUTP:TRAC CH2,ON", ":SOUR2:VOLT 1")
    it.clock.sleep(1)
    assert it.driver.channel(1).voltage_setting() == 1
    rail = it.driver.channel(2)
    rail.source_voltage(SourceSetup(5.0, 0.01, 5.5))
    rail.set_voltage(5.0)
    assert it.driver.channel(1).voltage_setting() == 1
