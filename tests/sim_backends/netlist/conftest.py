from pathlib import Path

import psutil
import pytest

from synbench.sim_backends.netlist.ngspice import find_library

CHIP = """format = 1
name = "cell"
[pins]
vin = {{ max = "3 V", nominal = "1 V", compliance = "1 mA" }}
vout = {{ kind = "output", max = "3 V" }}
[netlist]
files = ["cell.cir"]
subckt = "{subckt}"
{more}
"""
BENCH = """format = 1
chip = "chip.toml"
[instruments]
smu = {{ driver = "keysight-b2900", resource = "GPIB0::22::INSTR" }}
supply = {{ driver = "keysight-e36312a", resource = "GPIB0::5::INSTR" }}
scope = {{ driver = "keysight-dsox3000", resource = "GPIB0::7::INSTR" }}
[pins]
vin = {vin}
vout = {vout}
"""


def solvers():
    children = psutil.Process().children(recursive=True)
    return [each for each in children if "child.py" in " ".join(each.cmdline())]


@pytest.fixture
def ngspice():
    """Gives the processes of ngspice that are running. None may outlive the test."""
    if find_library() is None:
        pytest.skip("ngspice's library is not installed")
    yield solvers
    assert not solvers()


@pytest.fixture
def cell():
    """Writes a netlist, with a chip of the pins vin and vout, and gives its bench file."""

    def write(netlist, more="", subckt="cell", vin='"smu:1"', vout='"smu:2"'):
        Path("cell.cir").write_bytes(netlist.encode() if isinstance(netlist, str) else netlist)
        Path("chip.toml").write_text(CHIP.format(more=more, subckt=subckt), encoding="utf-8")
        Path("bench.toml").write_text(BENCH.format(vin=vin, vout=vout), encoding="utf-8")
        return "bench.toml"

    return write
