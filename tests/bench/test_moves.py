"""What else has to move with a level, and how far one command may take it."""

import itertools
import re
from pathlib import Path

import pytest

import synbench
from synbench import Refused
from synbench.procedures import Sweep

CHIP = """
name = "array"
step = "0.7 V"
[pins]
vdd = { max = "6.2 V", nominal = "2.5 V", span = "6 V", compliance = "5 mA" }
vg = { max = "vdd" }
a0 = { kind = "logic", max = "vdd" }
[modes.read]
levels = { vdd = "2.5 V" }
[modes.inject]
levels = { vdd = "6 V" }
via = "read"
"""
BENCH = """
format = 1
chip = "chip.toml"
instruments.rails = { driver = "keysight-e36312a", resource = "GPIB0::5::INSTR" }
instruments.smu = { driver = "keysight-b2900", resource = "GPIB0::23::INSTR" }
[pins]
vdd = "rails:1"
vg = "smu:1"
"""
LINE = '{ channel = "smu:dio1", scale = 0.5 }'


def files(a0='"smu:2"', chip=CHIP):
    Path("chip.toml").write_text(chip, encoding="utf-8")
    Path("bench.toml").write_text(f"{BENCH}a0 = {a0}\n", encoding="utf-8")
    return "bench.toml"


def opened(path):
    return synbench.open_bench(path, dry_run=True, out="run", report=False)


def sent(folder, pattern):
    log = (Path(folder) / "traffic.log").read_text(encoding="utf-8")
    return [float(level) for level in re.findall(pattern + r" ([-+.\deE]+)", log)]


def largest_jump(levels):
    return max(abs(b - a) for a, b in itertools.pairwise(levels))


@pytest.mark.parametrize(
    "entry",
    [
        '[pins.ib]\nunit = "A"\nmax = "vdd"',
        '[pins.ib]\nunit = "A"\nmax = "1 uA"\nmin = "vg - 1 uA"',
        '[pins.ib]\nmax = "1 uA"\n[pins.vb]\nmax = "ib"',
        '[pins.ib]\nmax = "1 uA"\n[modes.more]\nlevels = { ib = "vdd" }',
        '[pins.ib]\nmax = "1 uA"\n[doses.wear]\npin = "ib"\nabove = "vdd"\nbudget = "1 s"',
    ],
)
def test_a_limit_cannot_count_from_a_pin_in_another_unit(entry, cli):
    files(chip=CHIP + entry)
    done = cli("init", "chip.toml", "--out", "proposed.toml")
    assert done.returncode == 2
    assert "cannot count from" in done.stderr


@pytest.mark.parametrize("step", ['step = "0.7 V"', ""])
def test_high_follows_its_rail_up_and_down(step):
    with opened(files(chip=CHIP.replace('step = "0.7 V"', step))) as bench:
        bench.pins["a0"].set("high")
        for move, volts in (
            (lambda: bench.enter("inject"), 6),
            (lambda: bench.enter("read"), 2.5),
            (lambda: bench.pins["vdd"].set(5), 5),
            (lambda: bench.set({"vdd": 2}), 2),
        ):
            move()
            assert bench.pins["a0"].level == volts
            assert bench.truth["pins"]["a0"] == pytest.approx(volts, abs=0.02)
        bench.pins["a0"].set("low")
        bench.enter("inject")
        assert bench.pins["a0"].level == 0


@pytest.mark.parametrize("a0", [LINE, '{ fixed = "2.5 V" }'])
def test_a_high_that_cannot_follow_fails_the_check_and_bars_the_mode(a0, cli):
    done = cli("check", "--bench", files(a0), "--dry-run")
    assert done.returncode == 1
    assert "inject has 6 V logic" in done.stdout
    with opened("bench.toml") as bench:
        bench.pins["a0"].set("high")
        with pytest.raises(Refused, match="may read as low"):
            bench.enter("inject")


def test_a_sweep_goes_back_by_steps():
    settings = {"pin": "vg", "levels": "0V:2V:0.5V", "read": "vg", "outer": "a0"}
    settings["outer_levels"] = "0V, 1V"
    with opened(files()) as bench:
        bench.run(Sweep(**settings))
    levels = sent("run", "SOUR1:VOLT")
    assert levels.count(2) == 2
    assert largest_jump([*levels, 0]) <= 0.7


def test_a_pin_that_is_found_live_comes_down_by_steps(monkeypatch):
    from synbench.bench.bench import Bench

    def leave_on(bench, live_pins=Bench.live_pins):
        for command in (":SOUR1:VOLT 3", ":OUTP1 ON"):
            bench.links()["smu"].write(command)
        return live_pins(bench)

    monkeypatch.setattr(Bench, "live_pins", leave_on)
    with pytest.warns(UserWarning, match="found live"):
        opened(files()).close()
    levels = sent("run", "SOUR1:VOLT")
    assert levels[0] == 3
    assert largest_jump(levels) <= 0.7


@pytest.mark.parametrize("then", [{"vd": 1.4}, {}])
def test_a_fine_range_does_not_outlast_its_reading(simulate, then):
    bench = simulate("fg-transistor")
    bench.pins["vd"].read_current(span=1e-8)
    bench.pins["vg"].set(0.9)
    bench.set(then)
    reading = bench.pins["vd"].read_voltage()
    assert not reading.flag
    assert reading.value == pytest.approx(bench.levels["vd"], abs=0.01)
    assert bench.pins["vd"].read_current().value > 1e-7
