import shutil
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench.bench.scope_adapter import AdaptedScope
from synbench.config.target import Target
from synbench.core.clock import VirtualClock
from synbench.core.wiring import InstrumentWiring
from synbench.extend import CaptureError, CaptureSetup, ScopeInput, Trigger
from synbench.procedures import FrequencyResponse, SpikeStatistics
from synbench.run.connection import Connection

MODELS = Path(__file__).parents[1] / "procedures/general"
BENCH = """
format = 1
plugins = ["filters.py", "small_circuits.py"]
[chip]
format = 1
name = "filters"
[chip.pins]
vdd = { max = "3.6 V", nominal = "3.3 V" }
iin = { max = "10 nA", nominal = "60 pA" }
pre = { kind = "pulse", max = "vdd", nominal = "3 V" }
vin = { kind = "signal", max = "vdd", nominal = "1.5 V" }
spk = { kind = "output", max = "vdd" }
vout = { kind = "output", max = "vdd" }
[instruments]
smu = { driver = "keysight-b2900", resource = "GPIB0::23::INSTR" }
scope = { driver = "python", kind = "scope", factory = "lab.py:scope", points = 30000 }
[instruments.gen]
driver = "python"
kind = "generator"
factory = "lab.py:generator"
resource = "GPIB0::10::INSTR"
off = "OUTP{channel} OFF"
off_query = "OUTP{channel}?"
[pins]
vdd = "smu:1"
iin = "smu:2"
pre = { channel = "gen:1", load = "high-z", sense = "scope:1" }
vin = { channel = "gen:2", sense = "scope:2" }
spk = "scope:3"
vout = "scope:4"
"""


@pytest.fixture
def bench(tmp_path):
    for name in ("filters.py", "small_circuits.py"):
        shutil.copy(MODELS / name, tmp_path)
    (tmp_path / "lab.py").write_text("raise SystemExit('a dry run calls no factory')")
    (path := tmp_path / "bench.toml").write_text(BENCH)
    return path


@pytest.mark.parametrize(
    ("step", "model", "result", "true"),
    [
        (FrequencyResponse(output="vout", frequencies="5Hz:500Hz:2/dec"), "filters", "corner", 54),
        (SpikeStatistics(output="spk"), "small-circuits", "rate", 1 / (0.002 + 0.02 * np.log(2))),
    ],
)
def test_procedures_run_on_the_stand_ins(bench, step, model, result, true):
    sim = {"model": model, "instruments": "ideal"}
    run = synbench.run_steps(
        step, bench, dry_run=True, sim=sim, report=False, out=bench.parent / "r"
    )
    assert run.status == "pass"
    assert run.steps[0].results[result].value == pytest.approx(true, rel=0.02)


def test_the_watchdog_gets_the_commands_of_the_bench_file(bench):
    adapted = Connection(Target.resolve(bench, dry_run=True), {}).bench
    steps = {step.pin: step.how for step in adapted.watchdog_steps()}
    assert (steps["vin"].commands, steps["pre"].query) == (("OUTP2 OFF",), "OUTP1?")
    assert adapted.unwatched() == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('resource = "GPIB0::10::INSTR"', "", "off, off_query and a resource"),
        ('kind = "scope"', 'kind = "scop"', "scope"),
        ('vdd = "smu:1"', 'vdd = "gen:3"', "is a generator"),
        ("{channel} OFF", r"1 OFF\nOUTP2 ON", "gen.*off"),
    ],
)
def test_a_wrong_entry_is_refused(bench, old, new, words):
    bench.write_text(BENCH.replace(old, new))
    with pytest.raises(synbench.Refused, match=words):
        synbench.open_bench(bench, dry_run=True, out=bench.parent / "r")


TIMES = np.arange(-5, 105) * 1e-3


@pytest.mark.parametrize(
    ("times", "volts", "done", "words"),
    [
        (TIMES[::2], np.zeros(55), True, "sampled every 2 ms"),
        (TIMES[:50], np.zeros(50), True, "does not cover"),
        (TIMES, np.zeros(7), True, "two rows"),
        (TIMES, TIMES * np.nan, True, "two rows"),
        (TIMES[::-1], TIMES, True, "rise evenly"),
        (TIMES, TIMES, False, "did not trigger"),
    ],
)
def test_a_trace_that_will_not_do_is_not_used(times, volts, done, words):
    adapter = synbench.ScopeAdapter(arm=id, read=lambda _: (times, volts), done=lambda: done)
    entry = InstrumentWiring("python", "")
    scope = AdaptedScope("scope", entry, lambda: adapter, VirtualClock(), lambda *line: None)
    scope.arm(CaptureSetup((ScopeInput(1, 0, 1),), 0.1, 1e-3, Trigger(1, 0.5)))
    with pytest.raises(CaptureError, match=words):
        scope.collect()
