"""What is public is kept for ever, so a change to it has to be made here too."""

import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import synbench

PINNED = Path(__file__).parent / "fixtures/public-names.txt"
MODULES = ["synbench", "synbench.analysis", "synbench.extend", "synbench.procedures"]
RELEASED_MEMBERS = {
    "Run": "chip die report series status summary",
    "Series": "figure table",
    "Session": "close enter repeat run set sleep steps truth",
    "Step": "figure folder label message points procedure results settings status varied",
}


@pytest.mark.parametrize("name", MODULES)
def test_the_public_names_are_the_pinned_ones(name):
    module = importlib.import_module(name)
    pinned = [line.rpartition(".") for line in PINNED.read_text("utf-8").split()]
    assert sorted(module.__all__) == sorted(item for home, _, item in pinned if home == name)
    assert all(hasattr(module, item) for item in module.__all__)


@pytest.mark.parametrize(("name", "members"), RELEASED_MEMBERS.items())
def test_released_members_are_still_there(name, members):
    assert set(members.split()) <= set(dir(getattr(synbench, name)))


def test_editors_are_shown_every_name():
    source = inspect.getsource(synbench)
    assert [name for name in synbench.__all__ if f"{name} as {name}" not in source] == []


def test_a_star_import_gives_every_name():
    names = {}
    exec("from synbench import *", names)
    assert names.keys() - {"__builtins__"} == set(synbench.__all__)


def test_importing_synbench_loads_no_heavy_package():
    script = "import sys, synbench; print({'numpy', 'pydantic', 'pyvisa'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
