import re
import shlex
from pathlib import Path

import pytest

import synbench
from synbench.sim_backends.netlist.ngspice import find_library

FOLDER = Path(__file__).parents[1] / "examples/netlist"
TUTORIAL = (FOLDER / "README.md").read_text(encoding="utf-8")


@pytest.mark.skipif(not find_library(), reason="ngspice's library is not installed")
@pytest.mark.usefixtures("blank_pictures")
def test_every_command_works_as_written(cli):
    (netlist,) = re.findall(r"```spice\n(.*?)```", TUTORIAL, re.DOTALL)
    assert netlist == (FOLDER / "nfet.spice").read_text(encoding="utf-8")
    Path("nfet.spice").write_text(netlist, encoding="utf-8")
    commands = re.findall(r"^\$ synbench (.*)$", TUTORIAL, re.MULTILINE)
    assert len(commands) == 4
    for command in commands:
        done = cli(*shlex.split(command))
        assert done.returncode == 0, done.stdout + done.stderr
    assert Path("simulated/report.html").is_file()
    measured, simulated = (synbench.load_run(run) for run in ("measured", "simulated"))
    assert "with tight tolerances" in simulated.summary()["events"][-1]
    die, netlist = measured.steps[0].results, simulated.steps[0].results
    assert netlist["swing"].holds(die["swing"].value)
    assert die["i0"].high < netlist["i0"].low
