"""Rehearsal, locks, `off`, a kill and Ctrl-C, on a rack that a thread of this process serves."""

import signal
import socket
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import pytest

import synbench
from synbench.config.bench_file import bench_file_text
from synbench.config.target import Target
from synbench.core.clock import RealClock
from synbench.procedures.registry import PROCEDURES
from synbench.records.traffic import TrafficLog
from synbench.run.connection import Connection
from synbench.run.rehearsal import rehearse
from synbench.run.requests import Request, requests_from
from synbench.sim_backends.server import Server

SIM = "sim:stochastic-synapse"


class Late(synbench.Procedure):
    """Its `check` says nothing, so only running it shows what it does."""

    name = "late"
    columns = {"x": ""}
    level: Annotated[float, synbench.Setting("V", "of vr")] = 1.5

    def acquire(self, bench, log):
        bench.clock.sleep(600)
        bench.set({"vr": self.level})


class Fragile(synbench.Procedure):
    name = "fragile"
    columns = {"x": ""}

    def acquire(self, bench, log):
        raise synbench.BenchFault("no answer from the oven.")


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)


def write_bench(path, resources):
    wiring = Target.resolve(SIM).wiring
    entries = {name: replace(e, resource=resources[name]) for name, e in wiring.instruments.items()}
    served = replace(wiring, instruments=entries, visa="@py", simulated=True, die="")
    Path(path).write_text(bench_file_text(served), encoding="utf-8")


@pytest.fixture
def server():
    """Writes `bench.toml`. The die must come through undamaged."""
    rack = Target.resolve(SIM).rack(RealClock())
    with Server(rack) as server:
        write_bench("bench.toml", server.resources)
        yield server
    assert not rack.truth()["damaged"]


@pytest.fixture
def other_program(server):
    """Powers the bench, with no lock and no watchdog."""
    connection = Connection(Target.resolve("bench.toml"), {})
    connection.bench.connect()
    connection.bench.power_up()
    yield connection.bench
    connection.close()


def test_a_rehearsal_tells_the_duration_and_goes_on_past_what_it_cannot_play():
    target = Target.resolve(SIM)
    erase = requests_from(["fg-erase"], {}, target.chip)
    rehearsal = rehearse(target, [Request(Fragile()), Request(Late()), *erase])
    assert 610 < rehearsal.duration < 620
    assert rehearsal.lines()[0].endswith("about 10.2 min.")
    assert len(rehearsal.gaps) == 1
    assert "no answer from the oven" in rehearsal.gaps[0]


def test_a_limit_that_only_running_shows_is_refused_before_any_connection(server, cli, monkeypatch):
    monkeypatch.setitem(PROCEDURES, "late", Late)
    done = cli("run", "late", "--set", "level=7V", "--bench", "bench.toml")
    assert done.returncode == 2
    assert done.stderr.startswith("refused: in rehearsal, late: vr = 7 V is above")
    assert server._rack.injector.exchanges.total() == 0
    assert not Path("runs").exists()


def test_a_live_bench_is_brought_down_and_ctrl_c_cannot_cut_the_teardown_short(
    other_program, cli, monkeypatch
):
    log, pulsing = TrafficLog.__call__, []

    def impatient(traffic, instrument, direction, text):
        log(traffic, instrument, direction, text)
        is_real = isinstance(traffic._clock, RealClock)
        if is_real and (pulsing or (instrument, text[:5]) == ("tunnel", ":INIT")):
            pulsing.append(text)
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(TrafficLog, "__call__", impatient)
        done = cli("run", "fg-erase", "--bench", "bench.toml", "--json")
    signal.signal(signal.SIGINT, before)
    assert done.returncode == 130
    assert "expect about 1" in done.stderr
    assert "found live, and brought down in order: vdd, vc" in done.stderr
    assert (done.json["status"], done.json["unconfirmed"]) == ("aborted", [])
    assert pulsing.count("OUTP OFF,(@1)") == 2  # Once for each of the two supplies.
    assert other_program.live_pins() == []


def test_off_reaches_every_instrument_that_answers_and_names_the_rest(server, other_program, cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"TCPIP::127.0.0.1::{closed.getsockname()[1]}::SOCKET"
        write_bench("broken.toml", server.resources | {"tunnel": dead})
        done = cli("off", "--bench", "broken.toml", "--json")
    assert (done.returncode, done.json["unconfirmed"]) == (3, ["vtun"])
    assert "vtun (on tunnel:1)" in done.stderr
    assert other_program.live_pins() == ["vtun"]
    assert cli("off", "--bench", "bench.toml").returncode == 0
    assert other_program.live_pins() == []


def test_the_watchdog_outlives_a_run_that_is_killed_as_any_system_can(server):
    script = "import synbench; synbench.open_bench('bench.toml', out='run'); input('up\\n')"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            assert process.stdout.readline() == "up\n"
        finally:
            process.kill()
        with synbench.open_bench("bench.toml", out="next"):  # It waits for the watchdog.
            pass
    killed, following = (synbench.load_run(name).summary() for name in ("run", "next"))
    assert "the run was gone, so it switched off vtun" in killed["events"][0]
    assert (killed["unconfirmed"], following["events"]) == ([], [])


def test_an_open_bench_has_one_owner_and_resumes_at_new_addresses(server, cli):
    respelt = {name: each.replace("TCPIP::", "TCPIP0::") for name, each in server.resources.items()}
    write_bench("respelt.toml", respelt)
    with synbench.open_bench("bench.toml", out="run") as bench:
        with pytest.raises(synbench.Refused, match="a bench that this program has open"):
            synbench.open_bench("respelt.toml")
        assert cli("off", "--bench", "bench.toml").returncode == 2
        assert cli("run", "fg-erase", "--bench", "bench.toml", "--dry-run").returncode == 0
        with pytest.raises(synbench.BenchFault):
            bench.run(Fragile())

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(PROCEDURES, "fragile", Fragile)
        patch.setattr(Fragile, "acquire", lambda self, bench, log: log.add(x=1))
        done = cli("resume", "run", "--bench", "respelt.toml", "--no-rehearsal")
    assert done.returncode == 0
    assert "TCPIP0::" in Path("run/run.json").read_text(encoding="utf-8")
