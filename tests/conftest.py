import gc
import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import synbench
from synbench.config.target import Target, shipped_bench
from synbench.procedures.registry import PROCEDURES

gc.set_threshold(50_000)  # By default, the search for cycles takes a tenth of the suite's time.


def pytest_addoption(parser):
    parser.addoption("--whole", action="store_true", help="run every case of each campaign")


def pytest_xdist_auto_num_workers():
    """One more than there are cores, since tests on served racks mostly wait."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_modifyitems(config, items):
    campaigns, left_out = defaultdict(list), set()
    for item in items:
        if (mark := item.get_closest_marker("campaign")) and not config.getoption("whole"):
            campaigns[item.function, *mark.args].append(item)
    for (_, kept), cases in campaigns.items():
        places = np.linspace(0, len(cases) - 1, kept).round().astype(int)
        left_out |= set(cases) - {cases[place] for place in places}
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _no_wait_for_the_disk(monkeypatch):
    """No test cuts the power. Those of durability put their own in its place."""
    monkeypatch.setattr(os, "fsync", lambda handle: None)


@pytest.fixture(autouse=True)
def _private_home(tmp_path, monkeypatch):
    """Keeps a test's run folders, locks and die records out of the checkout and the home."""
    monkeypatch.setenv("SYNBENCH_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("SYNBENCH_LOCKS", str(tmp_path / "locks"))
    monkeypatch.chdir(tmp_path)
    yield
    for claim in (tmp_path / "locks").glob("*.claim"):  # A watchdog that is still trying yields.
        claim.write_text("the test is over", encoding="utf-8")


@pytest.fixture
def blank_pictures(monkeypatch):
    """For tests that look at no plot: rendering one takes longer than most runs."""
    monkeypatch.setattr("synbench.reports.figures.picture_of", lambda figure, kind="png": b"")


@pytest.fixture
def simulate(tmp_path):
    """`simulate("agc", seed=1, die=3)` opens a shipped bench. Keywords are those of --sim."""
    numbers, sessions = itertools.count(), []

    def open_bench(chip="stochastic-synapse", *, seed=0, pins=None, **sim):
        out = tmp_path / f"run-{next(numbers)}"
        options = {"sim": sim, "seed": seed, "pins": pins, "out": out, "report": False}
        sessions.append(synbench.open_bench(f"sim:{chip}", **options))
        return sessions[-1]

    yield open_bench
    for session in sessions:
        session.close()


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process, and gives what a finished process would."""
    from synbench.cli import main

    def run(*words):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["synbench", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        done = subprocess.CompletedProcess(words, ended.value.code, *capsys.readouterr())
        done.json = json.loads(done.stdout) if "--json" in words else None
        return done

    return run


@pytest.fixture
def served(tmp_path):
    """The stochastic synapse's rack on loopback sockets, in a thread, and a bench file for it."""
    from synbench.config.bench_file import bench_file_text
    from synbench.core.clock import RealClock
    from synbench.sim_backends.server import Server

    target = Target.resolve("sim:stochastic-synapse")
    rack = target.rack(RealClock())
    with Server(rack) as server, socket.socket() as never_listening:
        never_listening.bind(("127.0.0.1", 0))
        path = tmp_path / "served.toml"
        path.write_text(bench_file_text(target.served_at(server.resources)), encoding="utf-8")
        dead = f"TCPIP::127.0.0.1::{never_listening.getsockname()[1]}::SOCKET"
        yield SimpleNamespace(path=path, rack=rack, resources=server.resources, dead_resource=dead)


@pytest.fixture
def bench_file(tmp_path):
    """A copy of a shipped bench file, with pairs of (old, new) text replaced."""

    def write(*changes, name="stochastic-synapse", encoding="utf-8"):
        text = shipped_bench(name).read_text(encoding="utf-8")
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (path := tmp_path / "bench.toml").write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def gauge_bench(tmp_path):
    """The AGC's shipped bench, with the procedures of gauge.py. Only ever dry-run."""
    shutil.copy(Path(__file__).parent / "fixtures/gauge.py", tmp_path)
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
    monkeypatch.setattr("synbench.reports.publishing.save_figure", lambda figure, stem: None)


@pytest.fixture
def plan(tmp_path):
    """`plan('limits.level = [1, 2]')` writes a plan whose first step is `gauge`."""

    def write(text="", procedure="gauge"):
        path = tmp_path / "plan.toml"
        path.write_text(f'format = 1\n[[steps]]\nprocedure = "{procedure}"\n{text}', "utf-8")
        return path

    return write


@pytest.fixture
def measure(gauge_bench):
    """Runs steps on the simulated bench, where vb is at 1.2 V. Keywords are those of --set."""

    def run(*words, die=None, out=None, report=False, **settings):
        options = {"settings": settings, "die": die, "out": out, "report": report}
        return synbench.run_steps(words, gauge_bench, dry_run=True, **options)

    return run
