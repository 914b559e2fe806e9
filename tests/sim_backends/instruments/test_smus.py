import statistics

import pytest

PULSE_2400 = (
    ":OUTP:SMOD ZERO;:SOUR:VOLT:RANG 20;:SENS:CURR:PROT 1E-4;:SOUR:CLE:AUTO ON"
    ";:SOUR:DEL 10;:SOUR:VOLT 14.5"
)


def test_2400_reads_only_with_its_output_on(source):
    smu = source("keithley-2400")
    assert smu.ask(":READ?") == ""
    assert smu.errors() == [803]
    smu.set(":SOUR:VOLT 2.00007", ":OUTP ON")
    volts, amps, ohms, _, status = smu.numbers(":READ?")
    assert (volts, ohms, status) == (2.00007, 9.91e37, 21508 - 1024)
    assert amps == pytest.approx(2e-6, abs=5e-10)
    assert smu.level() == pytest.approx(2.00005, abs=1e-9)


def test_2400_measure_switches_on_and_resets_the_limit(source):
    smu = source("keithley-2400")
    smu.set(":SENS:CURR:PROT 1E-6", ":SOUR:VOLT 3")
    smu.ask(":MEAS:CURR?")
    assert (smu.level(), smu.number(":SENS:CURR:PROT?")) == (pytest.approx(3), 105e-6)


@pytest.mark.parametrize(
    ("setting", "amps", "bit"), [(":CURR:PROT 2E-6", 2e-6, 3), (":CURR:RANG 1E-6", 1.05e-6, 16)]
)
def test_2400_tells_real_from_range_compliance(source, setting, amps, bit):
    smu = source("keithley-2400")
    smu.set(setting, ":SOUR:VOLT 5", ":OUTP ON", ":FORM:ELEM STAT,CURR")
    reading, status = smu.numbers(":READ?")
    assert reading == pytest.approx(amps, rel=1e-3)
    assert int(status) & (1 << 3 | 1 << 16) == 1 << bit
    assert smu.ask(":SENS:CURR:PROT:TRIP?") == "1"


def test_2400_refuses_ranges_that_conflict(source):
    smu = source("keithley-2400")
    smu.send(":SENS:VOLT:RANG 2", ":SENS:CURR:RANG 1", ":SOUR:VOLT:RANG 2", ":SOUR:VOLT 2.2")
    assert smu.errors() == [823, 824, -222]


def test_2400_ends_its_pulse_and_queues_everything_until_then(source):
    smu = source("keithley-2400")
    smu.set(PULSE_2400)
    smu.send(":INIT", ":OUTP OFF")
    assert smu.ask(":OUTP?", timeout=9) == ""
    assert smu.level() == pytest.approx(14.5)
    assert smu.receive() == b"0\n"
    assert smu.stays()[-1] == pytest.approx((14.5, 10 + 3 * (0.02 + 185e-6) + 0.002))
    assert smu.numbers(":FETC?")[1] == pytest.approx(14.5e-6, rel=1e-3)


@pytest.mark.parametrize("how", ["abort", "clear", "cancel"])
def test_2400_is_left_on_by_a_pulse_that_is_cut_short(source, how):
    smu = source("keithley-2400")
    smu.set(PULSE_2400)
    smu.send(":INIT")
    smu.wait(1)
    if how == "abort":
        smu.send(":SOUR:VOLT:RANG 20", ":ABOR")
    elif how == "clear":
        smu.link.clear()
    else:
        smu.instrument.connect(serial=True).write(b"\x03")
    assert smu.ask(":OUTP?", timeout=0.1) == "1"
    smu.wait(100)
    assert smu.level() == pytest.approx(14.5)


def test_2400_runs_what_a_closed_link_had_queued(source):
    smu = source("keithley-2400")
    smu.send(":SOUR:VOLT 1;:OUTP ON;:SOUR:DEL 5;:INIT", ":OUTP OFF")
    smu.link.close()
    smu.wait(6)
    assert (smu.level(), smu.instrument.connections) == (0, [])


def test_2400_runs_a_serial_line_on_carriage_return(source):
    link = source("keithley-2400", serial=True, termination="\r\n").link
    link.write(b":OUTP?\n")
    assert link.read() == b""
    link.write(b"\r\n:SOUR:FUNC?\r")
    assert link.read() == b"0\r\nVOLT\r\n"


def test_b2900_pulses_from_a_base_for_50_us(source):
    smu = source("keysight-b2900")
    smu.set("SOUR2:VOLT:RANG 20;:SOUR2:VOLT 1;VOLT:TRIG 8;:SOUR2:FUNC:SHAP PULS;:OUTP2 ON")
    smu.set("SOUR2:PULS:WIDT 50e-6;:SENS2:CURR:APER 2e-5;:TRIG2:ACQ:DEL 2e-5;:TRIG2:COUN 3")
    smu.send("INIT (@2)")
    assert smu.numbers("FETC:ARR:CURR? (@2)") == pytest.approx([8e-6] * 3, rel=5e-3)
    assert [stay for stay in smu.stays("b") if stay[0] > 2] == [pytest.approx((8, 50e-6))] * 3
    assert (smu.level("a"), smu.level("b")) == (0, pytest.approx(1))


def test_b2900_switches_off_after_a_pulse_and_can_be_stopped_in_one(source):
    smu = source("keysight-b2900")
    smu.set("VOLT:RANG 20")
    smu.set("OUTP:OFF:AUTO 1;:FUNC:SHAP PULS;:VOLT:TRIG 14.5;:PULS:WIDT 10;:TRIG:ACQ:DEL 5")
    smu.send("INIT")
    assert smu.ask("*OPC?", timeout=11) == "1"
    assert (smu.stays()[-1], smu.ask("OUTP?")) == (pytest.approx((14.5, 10)), "0")
    smu.send("INIT")
    smu.wait(1)
    smu.send("ABOR (@1)")
    assert (smu.stays()[-1], smu.number("FETC:CURR?")) == (pytest.approx((14.5, 1)), 9.91e37)


def test_b2900_noise_falls_with_integration_and_a_low_range(source):
    smu = source("keysight-b2900", ohms=1e9)

    def spread(setting):
        smu.set(setting, "VOLT 0.9")
        readings = [smu.number("MEAS:CURR?") for _ in range(30)]
        assert statistics.mean(readings) == pytest.approx(0.9e-9, rel=0.01)
        return statistics.stdev(readings)

    assert spread("SENS:CURR:NPLC 0.1") > 4 * spread("SENS:CURR:NPLC 10")
    assert spread("SENS:CURR:NPLC 10") > 4 * spread("SENS:CURR:RANG 1e-7")


def test_b2900_flags_overflow_and_compliance(source):
    smu = source("keysight-b2900")
    smu.set("FORM:ELEM:SENS STAT,CURR", "SENS:CURR:RANG 1e-7", "VOLT 1")
    assert smu.numbers("MEAS? (@1)") == [9.9e37, 1 << 13]
    smu.set("SENS:CURR:PROT 5e-8")
    assert smu.numbers("MEAS? (@1)") == [pytest.approx(5e-8, rel=1e-3), 2]


def test_b2900_sources_current_and_glitches_between_voltage_ranges(source):
    smu = source("keysight-b2900", unit="A")
    smu.set("FUNC:MODE CURR", "CURR 1e-7", "OUTP ON")
    assert smu.number("MEAS:VOLT?") == pytest.approx(0.1, abs=1e-4)
    smu = source("keysight-b2900")
    smu.set("OUTP ON", "VOLT 1")
    smu.wait(0.01)
    assert 1 < smu.stays()[-1][0] <= 1.25
    assert smu.level() == pytest.approx(1)
    smu.send("OUTP:LOW FLO")
    assert smu.errors() == [-221]
