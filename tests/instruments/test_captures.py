"""Generators and scopes, looped together."""

import math

import numpy as np
import pytest

import synbench
from synbench.config.target import shipped_bench
from synbench.core.capabilities import CaptureSetup, PulseSetup, ScopeInput, Trigger
from synbench.core.errors import CaptureError, InstrumentError, Refused
from synbench.core.trains import Burst, Pattern
from synbench.procedures import FgErase, FgProgram, StdSweep
from synbench.sim_backends.faults import Fault

RACKS = {
    "keysight": ("keysight-33500b", "keysight-dsox3000"),
    "rigol": ("rigol-dg1000z", "rigol-ds1000z"),
    "tektronix": ("keysight-33500b", "tektronix-mdo3000"),
}
BURST = Burst(20, 1e-3, 1e-4)
PATTERN = Pattern.of(np.array([0, 1e-3, 0.0135, 0.4]), 1e-4, 1e-5)

each_rack = pytest.mark.parametrize("rack", RACKS.values(), ids=RACKS)
common_commands = pytest.mark.parametrize("rack", [RACKS["keysight"], RACKS["rigol"]])


def prepared(it, train=BURST, load=math.inf, probe=1.0, high=3.0, interval=2e-5):
    generator = it.drivers["gen"].channel(1)
    generator.source_pulses(PulseSetup(load, -0.3, 5.3))
    generator.load_train(train, 0.0, high)
    inputs = (ScopeInput(1, 0.0, 3.0, probe), ScopeInput(3, 0.0, 3.0))
    setup = CaptureSetup(inputs, train.duration, interval, Trigger(1, 1.5))
    return generator, it.drivers["scope"], setup


def captured(generator, scope, setup):
    scope.arm(setup)
    generator.fire()
    generator.finish_train()
    return scope.collect()[1]


def assert_shows(trace, train):
    high = trace.values > 1.5
    onsets = trace.times[1:][high[1:] & ~high[:-1]]
    np.testing.assert_allclose(onsets, train.onsets, atol=1.5 * trace.interval)
    assert np.median(trace.values[high]) == pytest.approx(3.0, abs=trace.accuracy.bound(3) + 0.06)
    assert (trace.values.dtype, trace.clipped) == (np.float32, False)


@each_rack
def test_trains_arrive_as_asked_one_after_another(loop, rack):
    it = loop(*rack, probe=10.0)
    for train in (BURST, PATTERN, Burst(3, 0.2, 5e-3), Burst(50, 1e-4, 5e-5), PATTERN):
        assert_shows(captured(*prepared(it, train, probe=10.0)), train)
    assert not it.faults


def test_the_exact_commands_of_a_burst(lab):
    it = lab("keysight-33500b")
    generator = it.driver.channel(2)
    generator.source_pulses(PulseSetup(math.inf, -0.3, 5.3))
    generator.load_train(Burst(100, 0.01, 1e-4), 0.0, 5.0)
    generator.fire()
    assert [command.removeprefix(":SOUR2") for command in it.commands] == [
        ":OUTP2 OFF", ":VOLT:LIM:STAT OFF", ":BURS:STAT OFF", ":FUNC PULS", ":OUTP2:LOAD INF",
        ":OUTP2:POL NORM", ":VOLT:UNIT VPP", ":VOLT:HIGH 0.01", ":VOLT:LOW 0",
        ":VOLT:LIM:HIGH 5.3", ":VOLT:LIM:LOW -0.3", ":VOLT:LIM:STAT ON",
        ":OUTP2 OFF", ":BURS:STAT OFF", ":FUNC PULS", ":FUNC:PULS:HOLD WIDT", ":FUNC:PULS:PER 0.01",
        ":FUNC:PULS:WIDT 0.0001", ":VOLT:HIGH 5", ":VOLT:LOW 0", ":BURS:MODE TRIG",
        ":TRIG2:SOUR BUS", ":TRIG2:DEL 0", ":BURS:NCYC 100", ":BURS:PHAS 0", ":BURS:STAT ON",
        ":OUTP2 ON", "*CLS", "*ESE 1", ":TRIG2;*OPC",
    ]  # fmt: skip


@each_rack
def test_loading_sends_no_pulse(loop, rack):
    it = loop(*rack)
    generator, scope, setup = prepared(it)
    scope.arm(setup)
    for train in (PATTERN, BURST):
        generator.load_train(train, 0.0, 3.0)
        it.clock.sleep(1)
    with pytest.raises(CaptureError, match="did not trigger"):
        scope.collect()


@each_rack
def test_a_repeat_sends_no_setup_and_few_points(loop, rack):
    it = loop(*rack)
    generator, scope, setup = prepared(it, Burst(50, 1e-3, 1e-4), interval=4e-5)
    captured(generator, scope, setup)
    it.sent.clear()
    generator.load_train(Burst(50, 1e-3, 1e-4), 0.0, 3.0)
    assert len(captured(generator, scope, setup).values) < 7000
    assert not [line for line in it.commands if line.startswith((":CH", ":TIM", ":HOR", ":OUTP"))]


@each_rack
def test_the_longest_capture_keeps_its_interval(loop, rack):
    it = loop(*rack)
    longest = it.drivers["scope"].longest_capture(4e-5, [1, 3])
    assert longest >= 99
    train = Burst(10_000, longest / 10_000, 1e-4)
    generator, scope, setup = prepared(it, train, interval=4e-5)
    assert_shows(captured(generator, scope, setup), train)
    with pytest.raises(Refused, match="Split the capture"):
        scope.arm(CaptureSetup(setup.inputs, 3 * longest, 4e-5))


@each_rack
def test_a_signal_off_the_screen_is_marked(loop, rack):
    generator, scope, _ = prepared(loop(*rack))
    setup = CaptureSetup((ScopeInput(1, 0.0, 0.5),), 0.02, 2e-5, Trigger(1, 0.25))
    assert captured(generator, scope, setup).clipped


@each_rack
def test_amplitude_unit(loop, rack):
    it = loop(*rack)
    it.meddle(":SOUR1:VOLT:UNIT VRMS", ":OUTP1:POL INV", ":SOUR1:VOLT:OFFS 2")
    assert_shows(captured(*prepared(it)), BURST)
    assert it.meddle(":SOUR1:VOLT:UNIT?") == "VPP"


@each_rack
@pytest.mark.parametrize(("left_at", "load"), [("50", math.inf), ("INF", 50.0), ("50", 1e6)])
def test_load_doubling_and_load_rescales_offset(loop, rack, left_at, load):
    it = loop(*rack, load=load)
    it.meddle(f":OUTP1:LOAD {left_at}", ":SOUR1:VOLT:OFFS 2")
    assert_shows(captured(*prepared(it, load=load)), BURST)


@each_rack
def test_a_load_that_is_not_taken_keeps_the_output_off(loop, rack):
    it = loop(*rack)
    it.meddle(":OUTP1:LOAD 50")
    it.lose(":OUTP1:LOAD ", times=9)
    with pytest.raises(InstrumentError, match="LOAD INF"):
        prepared(it)
    assert not it.drivers["gen"].channel(1).is_on()


@each_rack
def test_pulses_past_the_ceiling_are_refused(loop, rack):
    with pytest.raises(Refused, match=r"between -0\.3 V and 5\.3 V"):
        prepared(loop(*rack), high=5.4)


@common_commands
def test_trigger_before_armed(loop, rack):
    it = loop(*rack)
    train = Burst(100, 0.1, 1e-2)  # So long a window takes the scope a while to arm for.
    generator, scope, setup = prepared(it, train, interval=1e-3)
    assert_shows(captured(generator, scope, setup), train)
    with pytest.raises(CaptureError, match="no new capture"):
        scope.collect()
    it.lose(":SING", times=9)
    with pytest.raises(InstrumentError, match="does not arm"):
        scope.arm(setup)


def test_a_scope_stopped_by_hand_gives_no_old_trace(loop):
    it = loop()
    generator, scope, setup = prepared(it)
    captured(generator, scope, setup)
    scope.arm(setup)
    it.meddle(":STOP", name="scope")
    with pytest.raises(CaptureError, match="did not trigger"):
        scope.collect()


def test_a_lost_trigger_is_reported_and_not_repeated(loop):
    it = loop()
    generator, _, _ = prepared(it)
    it.lose(":TRIG1;")
    generator.fire()
    with pytest.raises(CaptureError, match="has not been repeated"):
        generator.finish_train()
    assert it.sent.count(":TRIG1;*OPC") == 1


@common_commands
def test_truncated_waveform(loop, rack):
    it = loop(*rack)
    generator, scope, setup = prepared(it)
    captured(generator, scope, setup)
    it.meddle(":WAV:POIN 100", ":WAV:STOP 100", name="scope")
    assert_shows(captured(generator, scope, setup), BURST)
    it.on_write = lambda data: (
        b":WAV:POIN 100\n:WAV:STOP 100\n" + data if data.startswith(b":WAV:DATA?") else data
    )
    with pytest.raises(CaptureError):
        captured(generator, scope, setup)


@pytest.mark.parametrize("kind", ["reply-header-mode", "trigger-before-armed"])
@pytest.mark.parametrize("at", [0, 30, 80])
def test_a_tektronix_recovers_from(loop, kind, at):
    it = loop(*RACKS["tektronix"], faults=(Fault(kind, "scope", at),))
    generator, scope, setup = prepared(it)
    for _ in range(2):
        assert_shows(captured(generator, scope, setup), BURST)
    assert it.rack.injector.struck


def test_a_tektronix_gives_no_short_or_old_trace(loop):
    it = loop(*RACKS["tektronix"])
    it.meddle(":DATA:STOP 100;:DATA:ENCDG ASCII;WIDTH 2;:CH1:POSITION -3;:VERB OFF", name="scope")
    generator, scope, setup = prepared(it)
    assert_shows(captured(generator, scope, setup), BURST)
    scope.arm(setup)
    it.meddle(":ACQ:STATE STOP", name="scope")
    with pytest.raises(CaptureError, match="did not trigger"):
        scope.collect()
    it.on_write = lambda data: b":DAT:STOP 100\n" + data if data.startswith(b":CURV?") else data
    with pytest.raises(CaptureError, match="100 points of"):
        captured(generator, scope, setup)


def test_a_tektronix_measures_the_synapse_with_only_the_bench_file_changed(tmp_path):
    text = shipped_bench("stochastic-synapse").read_text(encoding="utf-8")
    bench = tmp_path / "bench.toml"
    bench.write_text(text.replace("keysight-dsox3000", "tektronix-mdo3000"), encoding="utf-8")
    ideal = {"instruments": "ideal"}
    with synbench.open_bench(bench, dry_run=True, sim=ideal, report=False) as opened:
        opened.run(FgErase())
        opened.run(FgProgram())
        slope = opened.run(StdSweep(rates="200Hz,400Hz,600Hz,1kHz")).results["slope"]
    assert slope.low < 20.7 < slope.high < 1.2 * slope.low
