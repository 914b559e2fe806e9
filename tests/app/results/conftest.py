import shutil
from pathlib import Path

import pytest

from synbench import figures
from synbench.procedures.registry import PROCEDURES
from synbench.session import run_steps
from synbench.steps import requests_from
from synbench.target import Target, shipped_bench


@pytest.fixture(autouse=True)
def bench_file(tmp_path):
    """The AGC's shipped bench, with the procedures of gauge.py. Only ever dry-run."""
    shutil.copy(Path(__file__).with_name("gauge.py"), tmp_path)
    path = tmp_path / "bench.toml"
    text = shipped_bench("agc").read_text(encoding="utf-8")
    path.write_text(f'plugins = ["gauge.py"]\n{text}', encoding="utf-8")
    before = dict(PROCEDURES)
    yield path
    PROCEDURES.clear()
    PROCEDURES.update(before)


@pytest.fixture
def no_pictures(monkeypatch):
    """Rendering is most of a run's time."""
    monkeypatch.setattr(figures, "save_figure", lambda figure, stem: None)


@pytest.fixture
def plan(tmp_path):
    """`plan('limits.level = [1, 2]')` writes a plan whose first step is `gauge`."""

    def write(text="", procedure="gauge"):
        path = tmp_path / "plan.toml"
        path.write_text(f'format = 1\n[[steps]]\nprocedure = "{procedure}"\n{text}', "utf-8")
        return path

    return write


@pytest.fixture
def measure(bench_file):
    """Runs steps on the simulated bench, where vb is at 1.2 V. Keywords are those of --set."""

    def run(*words, die=None, out=None, report=False, **settings):
        target = Target.resolve(bench_file, dry_run=True, die=die)
        requests = requests_from(list(map(str, words)), settings, target.chip)
        return run_steps(target, requests, out=out and Path(out), report=report)

    return run
