"""The example of a lab's own scope driver and simulated instrument."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from synbench import extend

ROOT = Path(__file__).parents[1]
PLUGIN = (ROOT / "examples/scope_plugin/my_scope.py").read_text("utf-8")
# The shipped simulation of this scope was written apart from the example's driver.
ON_THE_SHIPPED_SIMULATION = """
from synbench.sim_backends.instruments.keysight_dsox3000 import KeysightDsox3000

class SimulatedScope(KeysightDsox3000):
    name = "my-scope"
"""


@pytest.mark.parametrize("addition", ["", ON_THE_SHIPPED_SIMULATION], ids=["own", "shipped"])
def test_it_captures_in_a_dry_run(addition):
    shutil.copytree(ROOT / "examples", "examples")
    Path("examples/scope_plugin/my_scope.py").write_text(PLUGIN + addition, "utf-8")
    command = [sys.executable, "examples/scope_plugin/capture.py"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "1000 samples, with a mean of 3.3 V" in done.stdout, done.stderr


def test_it_uses_public_names_only():
    imports = [node for node in ast.walk(ast.parse(PLUGIN)) if isinstance(node, ast.ImportFrom)]
    names = {node.module: {alias.name for alias in node.names} for node in imports}
    assert names.pop("synbench.extend") <= set(extend.__all__)
    assert names == {"synbench": {"Refused"}}


def test_the_manual_quotes_it():
    page = (ROOT / "docs/own-instrument.md").read_text("utf-8")
    quoted = page.split("```py\n")[1].split("```")[0]
    assert set(quoted.splitlines()) <= set(PLUGIN.splitlines())
