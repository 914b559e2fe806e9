import re
import tomllib
from pathlib import Path

import pytest

import synbench
from synbench import Refused
from synbench.chips.chip import Bound
from synbench.config.chip_file import parse_chip

CHIP = """
name = "cell"
step = "0.5 V"
[pins]
vdd = { max = "6 V", nominal = "2.5 V" }
vg = { max = "vdd", nominal = "1.5 V", timed_below = "vdd - 2.6 V" }
ib = { max = "1 uA", compliance = "2 V" }
[[interlocks]]
pin = "vdd"
above = "3 V"
needs = { ib = "100 nA" }
[modes.read]
levels = { vg = "vdd - 1 V", vdd = "2.5 V" }
[modes.write]
levels = { vdd = "6 V", vg = "vdd - 1 V" }
[modes.erase]
levels = { vdd = "2 V", vg = "0 V" }
via = "read"
[doses.wear]
pin = "vdd"
above = "5 V"
budget = "10 s"
"""
BENCH = """
format = 1
chip = "cell.toml"
[instruments.psu]
driver = "keysight-e36312a"
resource = "GPIB0::1::INSTR"
[instruments.smu]
driver = "keithley-2400"
resource = "GPIB0::2::INSTR"
[pins]
vdd = "psu:1"
vg = "psu:2"
ib = "smu:1"
"""


@pytest.fixture
def cell():
    Path("cell.toml").write_text(CHIP)
    Path("bench.toml").write_text(BENCH)
    with synbench.open_bench("bench.toml", dry_run=True, report=False) as bench:
        yield bench


def levels_sent(bench, channel):
    traffic = (bench.folder / "traffic.log").read_text()
    return [float(x) for x in re.findall(rf"(?:> |;:)VOLT ([^ ,]+),\(@{channel}\)", traffic)]


def test_units_and_relative_limits_are_read():
    chip = parse_chip(tomllib.loads(CHIP))
    assert (chip.pins["ib"].unit, chip.pins["ib"].high) == ("A", Bound(1e-6))
    assert chip.pins["vg"].timed_below == Bound(-2.6, "vdd")
    assert chip.rails == ("vdd",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('max = "6 V", ', "", "pins.vdd: 'max' is missing"),
        ('max = "vdd"', 'max = "vcc"', "pins.vg: max: unknown earlier pin 'vcc'"),
        ('max = "6 V"', 'max = "vg"', "unknown earlier pin 'vg'"),
        ('max = "6 V"', 'max = "-6 V"', "max is not above min"),
        ('nominal = "2.5 V"', 'nominal = "2,5 V"', "pins.vdd: nominal: .* comma"),
        ("timed_below", "timed_belwo", "Did you mean 'timed_below'"),
        ('{ ib = "100 nA" }', '{ ib = "1 V" }', "interlocks: .* wrong unit"),
        ('via = "read"', 'via = "red"', "modes.erase: via: unknown earlier mode"),
        ('name = "cell"', 'name = "../cell"', "not a name"),
    ],
)
def test_a_mistake_is_placed(old, new, message):
    with pytest.raises(Refused, match=message):
        parse_chip(tomllib.loads(CHIP.replace(old, new)))


def test_pins_step_together_into_a_mode(cell):
    with pytest.raises(Refused, match="only a timed pulse"):
        cell.pins["vdd"].set(6)
    cell.enter("write")
    assert levels_sent(cell, 1)[-7:] == [3, 3.5, 4, 4.5, 5, 5.5, 6]
    assert cell.pins["vg"].level == 5


def test_a_mode_is_reached_by_its_declared_way(cell):
    cell.enter("write")
    cell.enter("erase")
    assert levels_sent(cell, 1)[-4] == 2.5
    assert (cell.pins["vdd"].level, cell.pins["vg"].level) == (2, 0)


def test_time_beyond_a_threshold_counts_against_the_budget(cell):
    cell.enter("write")
    with pytest.raises(
        synbench.BenchFault, match=r"wear budget of 10 s, of which it has had 1[01]"
    ):
        cell.sleep("1 h")
    assert not any(cell.truth["pins"].values())


def test_a_run_folder_keeps_its_chip_and_says_that_it_had_no_model(cell):
    cell.run(synbench.procedures.Sweep(pin="ib", levels="0 A, 10 nA", read="vdd"))
    cell.close()
    Path("cell.toml").unlink()
    run = synbench.analyze(cell.folder)
    assert run.status == "pass"
    assert "has no model" in run.summary()["events"][0]


def reopened(*changes, bench=BENCH, **options):
    chip = CHIP
    for old, new in changes:
        assert old in chip
        chip = chip.replace(old, new, 1)
    Path("cell.toml").write_text(chip)
    Path("bench.toml").write_text(bench)
    return synbench.open_bench("bench.toml", dry_run=True, report=False, **options)


def test_a_pin_at_zero_is_still_held_to_a_limit_that_moves():
    with reopened(('timed_below = "vdd - 2.6 V"', 'min = "vdd - 3 V"')) as bench:
        bench.pins["vg"].set(0)
        with pytest.raises(Refused, match="vg = 0 V is below its limit"):
            bench.pins["vdd"].set(4)


def test_a_rail_with_no_nominal_level_keeps_the_power_order():
    changes = (', nominal = "2.5 V"', ""), (', nominal = "1.5 V"', "")
    with reopened(*changes) as bench, pytest.raises(Refused, match="power order"):
        bench.pins["ib"].set("10 nA")


def test_high_follows_the_rail_that_it_is_set_with():
    with reopened(('timed_below = "vdd - 2.6 V"', 'kind = "logic"')) as bench:
        bench.set({"vg": "high", "vdd": 3})
        assert bench.pins["vg"].level == 3
        bench.set({"vdd": 2, "vg": "low"})
        assert bench.truth["pins"]["vdd"] == pytest.approx(2, abs=0.01)


def test_a_pin_that_may_only_be_pulsed_down_is_not_ramped_down():
    with reopened(("timed_below", 'ramp = "10 V/s", timed_below')) as bench:
        bench.enter("write")
    assert levels_sent(bench, 2)[-2] >= 4.5


def test_a_ramp_stops_at_a_short():
    slow = ('nominal = "2.5 V"', 'nominal = "2.5 V", ramp = "0.1 V/s"')
    with pytest.raises(synbench.BenchFault, match=r"vdd .* in compliance"):
        reopened(slow, sim={"short": "vdd"}, out="out")
    assert synbench.load_run("out").summary()["bench_time"] < 5


def test_a_knob_is_turned_down_in_its_turn_even_if_it_is_the_rail():
    with reopened(bench=BENCH.replace('"psu:1"', '"manual"')) as bench:
        pass
    traffic = (bench.folder / "traffic.log").read_text()
    before_the_knob = traffic[
        traffic.index("psu > VOLT 1.5") : traffic.index("manual:1 > set(0.0)")
    ]
    assert "psu > OUTP OFF" in before_the_knob
    assert synbench.load_run(bench.folder).status == "pass"


def test_a_step_that_ends_in_a_mode_leaves_it_by_its_declared_way(cell):
    class Erasing(synbench.Procedure):
        name, columns = "erasing", {"n": ""}

        def acquire(self, bench, log):
            bench.enter("erase")

    cell.set({"vdd": 3, "vg": 1})
    cell.run(Erasing())
    assert levels_sent(cell, 2)[-2:] == [1.5, 1]
