"""`synbench init`."""

from pathlib import Path

import pytest

import synbench
from synbench.config.bench_file import bench_file_text, read_bench_file
from synbench.config.chip_file import known_chips
from synbench.config.target import shipped_benches
from synbench.setup.template import propose_rack

OWN_CHIP = """
format = 1
name = "own"
[pins]
vdd = { max = "2 V", nominal = "1.8 V", compliance = "10 mA", role = "x\\" # [pins] \\\\1" }
fine = { min = "-0.1 V", max = "0.1 V", span = "10 mV", tolerance = "20 uV" }
leak = { max = "1 nA", nominal = "5 pA" }
vtun = { max = "16 V", timed_above = "6 V", compliance = "10 uA" }
a0 = { kind = "logic", max = "vdd" }
a1 = { kind = "logic", max = "vdd" }
a2 = { kind = "logic", max = "vdd" }
a3 = { kind = "logic", max = "vdd" }
spike = { kind = "pulse", max = "vdd", nominal = "1.8 V" }
vout = { kind = "output", max = "vdd" }
iout = { kind = "output", max = "10 nA" }
"""


@pytest.mark.parametrize("name", shipped_benches())
def test_a_shipped_bench_is_written_as_it_is_with_its_table(cli, name):
    done = cli("init", name, "--json")
    wiring = read_bench_file(Path("bench.toml"))
    assert wiring == read_bench_file(shipped_benches()[name])
    assert {row["pin"] for row in done.json["pins"]} == wiring.pins.keys()
    text = Path("bench.toml").read_text(encoding="utf-8")
    assert all(f"\n# {row['pin']} " in text for row in done.json["pins"])


def test_nothing_is_overwritten_and_a_wrong_name_writes_nothing(cli):
    Path("mine.toml").write_text("mine", encoding="utf-8")
    assert cli("init", "agc", "--out", "mine.toml").returncode == 2
    assert Path("mine.toml").read_text(encoding="utf-8") == "mine"
    assert "Did you mean 'agc'" in cli("init", "agx").stderr
    assert cli("init", "mine.toml").returncode == 2
    assert not Path("bench.toml").exists()


def test_the_rack_proposed_for_a_chip_file_is_ready_and_dry_runs(cli):
    Path("own chip.toml").write_text(OWN_CHIP, encoding="utf-8")
    assert "pico:dio0 shifted to 1.8 V" in " ".join(
        row["channel"]
        for row in cli("init", "own chip.toml", "--out", "a/b.toml", "--json").json["pins"]
    )
    wiring = read_bench_file(Path("a/b.toml"))
    assert wiring.pins["fine"].scale < 1
    assert wiring.pins["leak"].instrument_unit == "V"
    assert wiring.instruments[wiring.pins["iout"].channel.instrument].driver == "keithley-6485"
    assert cli("check", "--bench", "a/b.toml", "--dry-run").returncode == 0
    with synbench.open_bench("a/b.toml", dry_run=True, report=False) as bench:
        bench.pins["a3"].set("high")
        bench.pins["vtun"].pulse("14 V", "1 s")
        reading = bench.pins["iout"].read_current()
    assert abs(reading.value) <= reading.accuracy.offset == 4e-13  # Of its finest range.


@pytest.mark.parametrize("name", known_chips())
def test_a_ready_rack_can_be_proposed_for_every_shipped_chip(cli, name):
    Path("b.toml").write_text(bench_file_text(propose_rack(known_chips()[name])), encoding="utf-8")
    assert cli("check", "--bench", "b.toml", "--dry-run").returncode == 0
