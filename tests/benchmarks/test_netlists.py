"""A slice of benchmarks/netlist_references.py, and of the lot in benchmarks/netlist_cost.py."""

import runpy
from pathlib import Path

import pytest

from synbench.procedures import SpikeStatistics
from synbench.sim_backends.netlist.ngspice import find_library

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"

pytestmark = pytest.mark.skipif(not find_library(), reason="ngspice's library is not installed")


@pytest.mark.parametrize("name", ["nfet", "fg"])
def test_a_netlist_gives_its_reference_values(name, tmp_path):
    rows = runpy.run_path(str(BENCHMARKS / "netlist_references.py"))["NETLISTS"][name](tmp_path)
    for _, (what, value, true) in zip(range(3), rows, strict=False):
        assert value == pytest.approx(true, rel=0.02), what


def test_the_neuron_fires_at_its_reference_rate(simulate):
    step = simulate("netlist-lif", instruments="ideal").run(
        SpikeStatistics(output="spk", duration=0.12)
    )
    assert step.results["rate"].value == pytest.approx(52.5, rel=0.02)


@pytest.mark.campaign(0)
def test_a_lot_is_the_same_on_two_processes(tmp_path):
    runpy.run_path(str(BENCHMARKS / "netlist_cost.py"))["lot"](tmp_path, dies=2)
