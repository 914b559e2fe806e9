"""What a release has stored must open in every later one. These fixtures are never rewritten."""

import shutil
from pathlib import Path

import pytest

import synbench
from synbench.core.home import home
from synbench.extend import load_chip

FORMAT_1 = Path(__file__).parent / "fixtures/format-1"


def test_a_run_folder_opens_whole_and_gives_its_results_again():
    shutil.copytree(FORMAT_1 / "run", "run")
    stored, again = synbench.load_run("run"), synbench.analyze("run")
    assert (stored.die, stored.status, again.status) == ("W3-17", "pass", "pass")
    assert [len(step.points) for step in stored.steps[2:]] == [2, 2]
    assert [step.varied for step in stored.steps[2:]] == [{"vr": 1.57}, {"vr": 1.59}]
    for old, new in zip(stored.steps, again.steps, strict=True):
        for name, result in old.results.items():
            assert new.results[name].value == pytest.approx(result.value, abs=result.reach / 100)
    assert again.report.exists()


@pytest.mark.usefixtures("blank_pictures")
def test_a_bench_file_a_plan_and_a_twin_still_run(cli):
    plan, bench, twin = (FORMAT_1 / f"{name}.toml" for name in ("plan", "bench", "twin"))
    done = cli("run", plan, "--bench", bench, "--dry-run", "--sim", f"twin={twin}", "--json")
    assert [step["status"] for step in done.json["steps"]] == ["pass"] * 4


def test_a_chip_file_loads():
    assert list(load_chip(FORMAT_1 / "chip.toml").modes) == ["read", "inject", "tunnel"]


def test_a_die_keeps_its_doses(cli):
    shutil.copytree(FORMAT_1 / "dies", home() / "dies")
    bench = synbench.open_bench(FORMAT_1 / "bench.toml", dry_run=True, die="W3-17", report=False)
    with bench:
        assert bench._bench.doses.used == {"tunneling": 10, "injection": 7.5}
