import itertools
import shutil
from pathlib import Path

import pytest

import synbench

CHIP = """
format = 1
name = "small-circuits"
rails = ["vdd"]
array = { cells = 2, select = ["side"] }
[pins]
vdd = { max = "3.6 V", nominal = "3.3 V" }
side = { kind = "logic", max = "vdd" }
iin = { max = "10 nA", nominal = "60 pA" }
vin = { max = "vdd", nominal = "1.5 V" }
pre = { kind = "pulse", max = "vdd + 0.3 V", nominal = "3.3 V" }
isyn = { max = "vdd", nominal = "1 V", compliance = "10 uA" }
idac = { max = "vdd", nominal = "1 V", compliance = "10 uA" }
vsyn = { kind = "output", max = "vdd" }
spk = { kind = "output", max = "vdd" }
vout = { kind = "output", max = "vdd" }
"""
BENCH = """
format = 1
chip = "chip.toml"
plugins = ["small_circuits.py"]
[instruments]
rails = { driver = "keysight-e36312a", resource = "GPIB0::5::INSTR" }
smu = { driver = "keysight-b2900", resource = "GPIB0::23::INSTR" }
meters = { driver = "keysight-b2900", resource = "GPIB0::22::INSTR" }
core = { driver = "keysight-b2900", resource = "GPIB0::21::INSTR" }
gen = { driver = "keysight-33500b", resource = "GPIB0::10::INSTR" }
scope = { driver = "keysight-dsox3000", resource = "GPIB0::7::INSTR" }
[pins]
vdd = "core:1"
side = "rails:2"
iin = "smu:1"
vin = "smu:2"
isyn = "meters:1"
idac = "meters:2"
pre = { channel = "gen:1", load = "high-z", sense = "scope:2", probe = 10 }
vsyn = "scope:4"
spk = "scope:1"
vout = "scope:3"
"""


@pytest.fixture
def small_bench(tmp_path):
    (tmp_path / "chip.toml").write_text(CHIP)
    (tmp_path / "bench.toml").write_text(BENCH)
    shutil.copy(Path(__file__).with_name("small_circuits.py"), tmp_path)
    return tmp_path / "bench.toml"


@pytest.fixture
def on_scope(small_bench, tmp_path):
    """Runs steps on the small circuits, and gives the last. Other keywords are those of --sim."""
    numbers = itertools.count()

    def run(steps, *, pins=None, cells=None, report=False, **sim):
        out = tmp_path / f"small-{next(numbers)}"
        options = {"pins": pins, "cells": cells, "sim": sim, "report": report, "out": out}
        return synbench.run_steps(steps, small_bench, dry_run=True, **options).steps[-1]

    return run
