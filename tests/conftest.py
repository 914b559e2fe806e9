import itertools
import json
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

import synbench


@pytest.fixture(autouse=True)
def _private_home(tmp_path, monkeypatch):
    """Keeps a test's run folders, locks and die records out of the checkout and the home."""
    monkeypatch.setenv("SYNBENCH_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def blank_pictures(monkeypatch):
    """For tests that look at no plot: rendering one takes longer than most runs."""
    monkeypatch.setattr("synbench.figures.picture_of", lambda figure, kind="png": b"")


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
    from synbench.bench.bench_file import bench_file_text
    from synbench.core.clock import RealClock
    from synbench.sim_backends.server import Server
    from synbench.target import Target

    target = Target.resolve("sim:stochastic-synapse")
    rack = target.rack(RealClock())
    with Server(rack) as server, socket.socket() as never_listening:
        never_listening.bind(("127.0.0.1", 0))
        path = tmp_path / "served.toml"
        path.write_text(bench_file_text(target.served_at(server.resources)), encoding="utf-8")
        dead = f"TCPIP::127.0.0.1::{never_listening.getsockname()[1]}::SOCKET"
        yield SimpleNamespace(path=path, rack=rack, resources=server.resources, dead_resource=dead)
