import shutil
from pathlib import Path

import pytest

from synbench.config.target import Target, shipped_bench

NETLISTS = shipped_bench("netlist-lif").parent
MAGIC = """.include /home/someone/models.spice
Vdd VPWR gnd DC 0.7V
.subckt my-cell VPWR VGND in<0> u#
X0 u# in<0> VGND VGND sky130_fd_pr__nfet_01v8 w=1 l=1
.ends
.end
"""


def test_a_neuron_gets_its_pins_and_the_library_beside_it(cli):
    for name in ("cards.lib", "lif.cir"):
        shutil.copy(NETLISTS / name, name)
    assert cli("init", "lif.cir", "--subckt", "LIF", "--json").json["chip"] == "chip.toml"
    chip = Target.resolve("bench.toml").chip
    kinds = {name: (pin.kind, pin.unit) for name, pin in chip.pins.items()}
    assert (kinds["iin"], kinds["vlk"]) == (("level", "A"), ("level", "V"))
    assert kinds["spk"] == kinds["vmem"] == ("output", "V")
    assert [Path(file).name for file in chip.netlist.files] == ["cards.lib", "lif.cir"]
    real = cli("run", "spike-statistics", "--set=output=spk", "--bench=bench.toml")
    assert (real.returncode, "draft = true" in real.stderr) == (2, True)


def test_a_netlist_whose_models_are_missing_is_drafted_all_the_same(cli):
    Path("cell.spice").write_text(MAGIC)
    done = cli("init", "cell.spice")
    assert (done.returncode, "line 1: the included file" in done.stderr) == (0, True)
    chip = Target.resolve("bench.toml").chip
    assert chip.netlist.ports == {"vgnd": "ground", "in<0>": "in_0", "u#": "u"}
    assert (chip.pins["vpwr"].nominal, chip.pins["u"].kind) == (1.8, "output")


@pytest.mark.parametrize(("there", "other"), [("chip", "bench"), ("bench", "chip")])
def test_no_file_is_replaced_or_left_half_done(cli, there, other):
    Path("cell.spice").write_text(MAGIC)
    Path(f"{there}.toml").write_text("mine")
    assert cli("init", "cell.spice").returncode == 2
    assert (Path(f"{there}.toml").read_text(), Path(f"{other}.toml").exists()) == ("mine", False)
