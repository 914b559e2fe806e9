import pytest


def test_e36312a_addresses_channels_by_list_or_selection(source):
    supply = source("keysight-e36312a", ohms=1e3)
    supply.set("VOLT 5.0004, (@1)", "INST:NSEL 3", "VOLT 12", "OUTP ON,(@1,3)")
    assert [supply.level(pin) for pin in "abc"] == pytest.approx([5, 0, 12])
    assert supply.numbers("MEAS:CURR? (@1:3)") == pytest.approx([5e-3, 0, 12e-3], abs=1e-5)
    supply.send("VOLT 7,(@1)", "VOLT?(@1)")
    assert supply.errors() == [-222, -103]
    supply.send("*RST")
    assert [supply.level(pin) for pin in "abc"] == [0, 0, 0]


def test_e36312a_limits_current_then_trips_if_armed(source):
    supply = source("keysight-e36312a", ohms=10)
    supply.set("CURR 0.1", "VOLT 5", "OUTP ON")
    assert (supply.level(), supply.ask("STAT:QUES:INST:ISUM1:COND?")) == (pytest.approx(1), "+1")
    supply.set("CURR:PROT:STAT ON")
    supply.wait(0.06)
    assert (supply.level(), supply.ask("CURR:PROT:TRIP?")) == (0, "1")


def test_e36312a_over_voltage_trips_and_clearing_restores_the_output(source):
    supply = source("keysight-e36312a")
    supply.set("VOLT:PROT 5.5", "OUTP ON", "VOLT 6")
    assert (supply.ask("VOLT:PROT:TRIP?"), supply.stays()) == ("1", [])
    supply.set("VOLT 5", "OUTP:PROT:CLE")
    assert supply.level() == pytest.approx(5)


def test_e36312a_list_ends_with_the_output_on(source):
    supply = source("keysight-e36312a")
    supply.set("INST:NSEL 3;:LIST:VOLT 14.5,0;CURR 0.002,0.002;DWEL 10,0.1;:VOLT:MODE LIST")
    supply.set("OUTP ON", "INIT (@3)")
    supply.wait(3)
    assert supply.level("c") == 0
    assert supply.ask("*TRG;*OPC?;:OUTP?", timeout=11) == "1;1"
    assert supply.stays("c")[-1] == pytest.approx((14.5, 10))


def test_dp832_speaks_its_own_dialect_in_10_mv_steps(source):
    supply = source("rigol-dp800", ohms=100)
    supply.set(":APPL CH2,2.004,0.05", ":OUTP CH2,ON")
    assert supply.ask(":APPL? CH2,VOLT;:OUTP? CH2;:OUTP? CH1;:INST:NSEL?") == "2.000;ON;OFF;2"
    assert supply.numbers(":MEAS:ALL? CH2") == pytest.approx([2, 0.02, 0.04], abs=2e-3)
    supply.send(":APPL CH3,5.5", ":NO")
    assert supply.ask(":SYST:ERR?").startswith("-222")
    assert supply.ask(":SYST:ERR?") == '-113,"Undefined header; keyword cannot be found"'


def test_dp832_protection_cannot_tell_5v3_from_5v5(source):
    def trips(seed, ovp):
        supply = source("rigol-dp800", seed=seed, ideal=False)
        supply.set(":APPL CH1,5.3", f":OUTP:OVP:VAL CH1,{ovp}", ":OUTP:OVP CH1,ON", ":OUTP CH1,ON")
        return supply.ask(":OUTP:OVP:QUES? CH1")

    assert {trips(seed, 5.5) for seed in range(20)} == {"YES", "NO"}
    assert {trips(seed, 5.9) for seed in range(20)} == {"NO"}


def test_dp832_timer_plays_and_switches_off(source):
    supply = source("rigol-dp800")
    supply.set(":APPL CH2,0,0.01", ":TIME:CYCLE N,1", ":TIME:PARA 0,14.5,0.01,10")
    assert supply.ask(":TIME:PARA? 0,1") == "#90000000190,14.500,0.0100,10;"
    supply.set(":OUTP CH2,ON", ":TIME ON")
    supply.send(":TIME:PARA 0,1,1,1")
    assert supply.errors() == [-221]
    supply.wait(11)
    assert (supply.stays("b")[-1], supply.ask(":OUTP? CH2")) == (pytest.approx((14.5, 10)), "OFF")
