from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from synbench.bench.bench import Bench
from synbench.config.bench_file import bench_file_text
from synbench.config.target import Target
from synbench.core.clock import RealClock
from synbench.core.errors import BenchFault, Refused
from synbench.run import prompts
from synbench.run.rehearsal import start
from synbench.sim_backends.server import Server

pytestmark = pytest.mark.usefixtures("gauge_bench", "no_pictures")


@pytest.fixture
def tray(cli, gauge_bench):
    return lambda *words: cli("tray", "--bench", gauge_bench, "--dry-run", "--out", "t", *words)


@pytest.fixture
def served(gauge_bench):
    """A simulated rack on loopback, and served.toml, which a run takes for a real bench."""
    target = Target.resolve(gauge_bench, dry_run=True)
    rack = target.rack(RealClock())
    with Server(rack) as server:
        instruments = {
            name: replace(each, resource=server.resources[name])
            for name, each in target.wiring.instruments.items()
        }
        wiring = replace(target.wiring, instruments=instruments, visa="@py", simulated=True)
        Path("served.toml").write_text(bench_file_text(wiring), encoding="utf-8")
        yield rack


def test_die_names_stay_text_in_folders_and_tables(tray):
    done = tray("gauge", "--dies", "../x, [bold]<script>,=1+1")
    assert done.returncode == 0
    assert all(f"\n{die} " in done.stdout for die in ("../x", "[bold]<script>", "=1+1"))
    names = sorted(path.name for path in Path("t").iterdir())
    assert names == ["01-x", "02-bold-script", "03-1-1", "dies.csv"]
    table = pd.read_csv("t/dies.csv")
    assert list(table.die) == ["../x", "[bold]<script>", "'=1+1"]
    assert list(table["gauge.level"]) == [1.2] * 3


def test_a_die_that_fails_does_not_end_the_tray(tray):
    done = tray("gauge", "--dies", "A,B", "--set", "mode=stuck", "--json")
    assert done.returncode == 1
    assert [run["status"] for run in done.json["runs"]] == ["fail", "fail"]


def test_a_die_that_is_refused_is_left_out(tray, monkeypatch):
    def worn_out(target, *rest):
        if target.wiring.die == "B":
            raise Refused("its dose budget is spent.")
        return start(target, *rest)

    monkeypatch.setattr("synbench.api.tray.start", worn_out)
    done = tray("gauge", "--dies", "A,B,C", "--json")
    assert (done.returncode, done.json["passed"], done.json["not_measured"]) == (3, 2, ["B"])


@pytest.mark.parametrize(
    ("words", "code"), [(("--sim", "fault=noop-shutdown"), 3), (("--set", "mode=interrupted"), 130)]
)
def test_an_output_that_stays_on_or_an_interrupt_ends_it(tray, words, code):
    done = tray("gauge", "--dies", "A,B,C", *words, "--json")
    assert (done.returncode, done.json["not_measured"]) == (code, ["B", "C"])
    assert list(pd.read_csv("t/dies.csv").status) == ["aborted"]


@pytest.mark.parametrize("words", [("A,a",), ("A,,B",), ("A,B\x1b",), ("A,B", "--pin", "vb=9V")])
def test_a_refused_tray_leaves_nothing(tray, words):
    assert tray("gauge", "--dies", *words).returncode == 2
    assert not Path("t").exists()


def test_a_real_bench_is_off_at_each_prompt_even_after_a_fault(cli, served, monkeypatch):
    asked, power_up, faults = [], Bench.power_up, [BenchFault("vdd draws too much.")]

    def shorted_once(bench):
        power_up(bench)
        if faults:
            raise faults.pop()

    def answer(text):
        asked.append((text, served.truth()["pins"]["vdd"]))
        if len(asked) == 2:
            raise BenchFault("nobody answered.")

    monkeypatch.setattr(Bench, "power_up", shorted_once)
    monkeypatch.setattr(prompts, "ask", answer)
    words = ("--bench", "served.toml", "--dies", "A,B,C", "--no-rehearsal", "--json")
    done = cli("tray", "gauge", *words)
    assert [run["status"] for run in done.json["runs"]] == ["aborted", "pass"]
    assert (done.returncode, done.json["not_measured"]) == (3, ["C"])
    assert "die A for die B" in asked[0][0]
    assert [vdd for _, vdd in asked] == [0, 0]
