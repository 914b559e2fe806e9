import gc
import tracemalloc

import numpy as np
import pytest

from synbench.sim_backends.chip_model import Response

PULSES = ("FUNC PULS", "FUNC:PULS:PER 1e-3", "FUNC:PULS:WIDT 1e-4", "VOLT:HIGH 4", "VOLT:LOW 0")


@pytest.fixture
def keysight(pair):
    gen, scope = pair("keysight-33500b", "keysight-dsox3000")
    gen.set("OUTP1:LOAD INF", *PULSES, "BURS:NCYC 500", "TRIG1:SOUR BUS", "BURS:STAT ON", "OUTP ON")
    scope.set(":STOP;:CHAN1:RANG 8;OFFS 2;:TRIG:SWE NORM;EDGE:LEV 2")
    scope.set(":TIM:RANG 1;REF LEFT;POS 0.09;:WAV:POIN MAX;POIN:MODE RAW")
    return gen, scope


@pytest.fixture
def rigol(pair):
    gen, scope = pair("rigol-dg1000z", "rigol-ds1000z")
    gen.set(":OUTP1:IMP INF", *PULSES, ":BURS:NCYC 500;TRIG:SOUR MAN;:BURS:IDLE BOTTOM;:BURS ON")
    gen.wait(0.1)
    gen.set(":OUTP1 ON")
    scope.set(":CHAN1:OFFS -2", ":TRIG:EDGE:LEV 2", ":ACQ:MDEP 1200000", ":TIM:SCAL 0.1")
    scope.set(":TIM:OFFS 0.55")
    return gen, scope


def shoot(gen, scope):
    scope.send(":SING")
    scope.wait(0.2)
    gen.send("*TRG")
    scope.wait(1.2)


def keysight_volts(scope, kind="u1"):
    *_, per_code, origin, reference = scope.numbers(":WAV:PRE?")
    return (scope.codes(":WAV:DATA?", kind) - reference) * per_code + origin


def pulses_in(volts):
    return np.count_nonzero(np.diff((volts > 2).astype(np.int8)) == 1)


@pytest.mark.parametrize(("load", "volts"), [(np.inf, 8), (50, 4)])
def test_a_level_meant_for_50_ohms_doubles_on_an_open_pin(pair, load, volts):
    gen, _ = pair("keysight-33500b", "keysight-dsox3000", load=load)
    gen.set(*PULSES, "OUTP ON", "OUTP:LOAD INF")
    gen.wait(0.01)
    assert (gen.board.model.pulses.peak, gen.number("VOLT:HIGH?")) == (pytest.approx(volts), 8)


def test_33500_adjusts_what_does_not_fit(keysight):
    gen, _ = keysight
    gen.send("VOLT:HIGH -1", "FUNC:PULS:PER 5e-5")
    assert gen.errors() == [-221, -221]
    assert gen.number("VOLT:LOW?") == pytest.approx(-1.001)
    assert gen.number("FUNC:PULS:WIDT?") == pytest.approx(5e-5 - 16e-9)
    gen.send("VOLT:LIM:HIGH 3;STAT ON", "VOLT:HIGH 5", "OUTP:LOAD 50")
    assert (gen.errors(), gen.number("VOLT:HIGH?")) == ([-222, -221], 3)


def test_vrms_makes_a_sine_bigger(pair):
    gen, _ = pair("keysight-33500b", "keysight-dsox3000")
    gen.set("VOLT:UNIT VRMS", "VOLT 1", "VOLT:UNIT VPP")
    assert gen.number("VOLT?") == pytest.approx(2.828, abs=1e-3)


def test_33500_plays_a_burst_once_on_the_bus_and_for_ever_by_default(keysight):
    gen, _ = keysight
    gen.send("*CLS;*TRG;*OPC")
    gen.wait(0.4)
    assert gen.number("*ESR?") == 0
    assert gen.ask("*OPC?;*ESR?") == "1;+1"
    gen.wait(1)
    assert len(gen.board.model.rises) == 500
    gen.set("BURS:NCYC 2", "TRIG:SOUR IMM")
    gen.wait(0.995)
    assert len(gen.board.model.rises) == 700


@pytest.mark.parametrize("maker", ["keysight", "rigol"])
def test_an_arb_arrives_as_a_block_and_plays_on_its_grid(request, maker):
    gen, _ = request.getfixturevalue(maker)
    high = np.isin(np.arange(10), (1, 2, 7))
    if maker == "keysight":
        upload = b"DATA:ARB:DAC a,#220" + np.where(high, 32767, -32767).astype(">i2").tobytes()
        gen.set(upload, "FUNC:ARB a", "FUNC ARB")
        gen.send(upload)
        assert gen.errors() == [786]
    else:
        codes = np.where(high, 16383, 0).astype("<u2").tobytes()
        gen.set(":FUNC:ARB:MODE SRAT", b":DATA:DAC16 VOLATILE,END,#220" + codes)
    gen.board.model.rises.clear()
    gen.set("FUNC:ARB:SRAT 1e3", "BURS:NCYC 1", "*TRG")
    gen.wait(1)
    assert np.diff(sorted(gen.board.model.rises)) == pytest.approx([0.006])
    assert gen.level("train") == pytest.approx(0)


def test_dg1000z_holds_duty_is_mute_while_armed_and_ignores_a_trigger_while_off(rigol):
    gen, _ = rigol
    gen.set(":FUNC:PULS:PER 2e-3", ":OUTP OFF", "*TRG", ":OUTP ON")
    gen.wait(0.1)
    assert gen.ask(":FUNC:PULS:WIDT?;:OUTP?") == "2.000000E-04;ON"
    assert not gen.board.model.rises
    assert gen.ask(":BURS:TRIG;*OPC?", timeout=10) == ""


@pytest.mark.parametrize(
    ("setting", "kind"),
    [(":WAV:FORM BYTE", "u1"), (":WAV:FORM WORD", ">u2"), (":WAV:FORM WORD;UNS 0;BYT LSBF", "<i2")],
)
def test_dsox_gives_the_burst_in_every_encoding(keysight, setting, kind):
    gen, scope = keysight
    scope.set(setting, ":WAV:POIN 200000")
    shoot(gen, scope)
    volts = keysight_volts(scope, kind)
    assert (len(volts), pulses_in(volts)) == (200_000, 500)
    assert np.argmax(volts > 2) == pytest.approx(2000, abs=1)
    assert (volts[volts > 2].mean(), volts[volts < 2].mean()) == pytest.approx((4, 0), abs=0.005)
    assert 0.01 < volts[volts < 2].std() < 0.04


def test_dsox_misses_a_trigger_before_it_is_armed_and_keeps_the_old_trace(keysight):
    gen, scope = keysight
    shoot(gen, scope)
    old = scope.codes(":WAV:POIN 1000;DATA?")
    gen.set("BURS:NCYC 3")
    assert scope.ask(":AER?;:TER?;:SING;:AER?") == "+1;+1;+0"
    gen.send("*TRG")
    scope.wait(5)
    assert scope.ask(":AER?;:TER?;:OPER:COND?") == "+1;+0;+8"
    assert np.array_equal(scope.codes(":WAV:DATA?"), old)
    scope.send(":TRIG:FORC")
    scope.wait(1)
    assert not int(scope.ask(":OPER:COND?")) & 8
    assert keysight_volts(scope).max() < 0.2


def test_dsox_loses_pulses_to_decimation_unless_it_detects_peaks(keysight):
    gen, scope = keysight
    scope.set(":WAV:POIN 2100")
    shoot(gen, scope)
    assert pulses_in(keysight_volts(scope)) in (100, 150)  # Two or three in ten.
    scope.set(":ACQ:TYPE PEAK", ":WAV:POIN 5000")
    shoot(gen, scope)
    volts = keysight_volts(scope)
    assert (len(volts), pulses_in(volts[1::2])) == (10_000, 500)


def test_dsox_shares_memory_and_gives_only_what_is_on_screen(keysight):
    gen, scope = keysight
    rates = []
    for setting in (":CHAN3:DISP 1", ":CHAN2:DISP 1"):
        rates.append(scope.number(f":TIM:RANG 100;{setting};:SING;:ACQ:SRAT?"))
    assert rates == [40e3, 20e3]
    scope.set(":TIM:RANG 1")
    shoot(gen, scope)
    scope.set(":TIM:RANG 0.1;POS 0.0095")
    assert pulses_in(keysight_volts(scope)) == 100


def test_a_wrong_probe_ratio_misreads_and_clips(pair):
    gen, scope = pair("keysight-33500b", "keysight-dsox3000", probe=1.0)
    gen.set("OUTP:LOAD INF", "APPL:DC DEF,DEF,1")
    assert scope.ask(":DIG CHAN1;*OPC?") == "1"
    assert keysight_volts(scope).mean() == pytest.approx(10, abs=0.05)
    assert scope.ask(":CHAN1:SCAL 0.1;:DIG;*OPC?") == "1"
    assert set(scope.codes(":WAV:DATA?")) == {255}


@pytest.mark.parametrize("mode", [":TRIG:SWE AUTO;:RUN", ":RUN", ":TRIG:LEV 9;:SING"])
def test_a_scope_left_running_holds_no_more_than_its_screen(keysight, mode):
    gen, scope = keysight
    gen.set("BURS:STAT OFF")
    scope.set(":TIM:RANG 0.01;POS 0", mode)
    gen.board.model.advance = lambda stimulus: Response()
    tracemalloc.start()
    for _ in range(300):
        scope.wait(0.1)
    gc.collect(0)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 100_000  # Every edge of these 30 s would take 480 kB.
    if "RUN" in mode:
        scope.send(":STOP")
        assert pulses_in(keysight_volts(scope)) in (9, 10)


def test_ds1000z_goes_through_its_states_and_reads_in_chunks(rigol):
    gen, scope = rigol
    scope.send(":STOP", ":SING")
    states = []
    for action, seconds in (("", 0), ("", 0.05), ("", 0.2), ("*TRG", 0.1), ("", 1.2)):
        gen.send(action)
        scope.wait(seconds)
        states.append(scope.ask(":TRIG:STAT?"))
    assert states == ["STOP", "RUN", "WAIT", "TD", "STOP"]
    scope.set(":WAV:MODE RAW")
    _, mode, points, _, step, start, _, per_code, origin, reference = scope.numbers(":WAV:PRE?")
    assert (mode, points, step, start, reference) == (2, 1.2e6, 1e-6, -0.05, 122)
    chunks = []
    for first in range(0, 1_200_000, 240_000):
        scope.set(f":WAV:STAR {first + 1}", f":WAV:STOP {first + 240_000}")
        chunks.append(scope.codes(":WAV:DATA?"))
    volts = (np.concatenate(chunks) - origin - reference) * per_code
    assert (pulses_in(volts), volts[volts > 2].mean()) == (500, pytest.approx(4, abs=0.005))
    scope.send(":WAV:STAR 1")
    assert (len(scope.codes(":WAV:DATA?")), scope.errors()) == (0, [-200])


def test_ds1000z_rejects_bad_values_and_has_its_quirks(rigol):
    _, scope = rigol
    scope.send(":ACQ:MDEP 12K", ":ACQ:MDEP 6000", ":CHAN1:PROB 3", ":STOP", ":ACQ:MDEP 12000")
    assert scope.errors() == [-220, -220, -220, -200]
    assert scope.ask(":CHAN1:SCAL?;:TIM:SCAL?") == "1.000000e+00"
    assert scope.ask(":MATH:DISPlay?") == "0"  # The ds1054z package asks.
    scope.send(":NO")
    assert scope.receive() == b"command error"
