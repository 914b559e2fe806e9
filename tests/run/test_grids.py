import json
import shutil

import pytest
import xarray as xr

import synbench
from synbench.records import run_folder
from synbench.run.listener import Listener
from synbench.run.runner import Runner

pytestmark = pytest.mark.usefixtures("gauge_bench")
GRID = ["--repeat", "gain=1:5:1", "--repeat", "vb=1V:1.3V:0.1V"]


@pytest.fixture
def shmoo(cli, gauge_bench, plan):
    limited = plan('limits.level = { max = "4.5 V" }')
    return lambda *more: cli("run", limited, "--bench", gauge_bench, "--dry-run", *GRID, *more)


def test_a_shmoo_is_one_entry_one_map_and_one_group(shmoo, cli, tmp_path):
    done = shmoo("--out", "run")
    assert "20 steps: 14 pass, 6 fail" in done.stdout
    assert done.stdout.count("FAIL") == 2  # The run's line, and the grid's.
    assert [path.name for path in tmp_path.glob("run/**/*.png")] == ["01-gauge-series.png"]
    assert (tmp_path / "run/report.html").read_text("utf-8").count("<img") == 1
    assert not (tmp_path / "run/steps.jsonl").exists()

    exported = cli("export", "run", "--to", "run.nc", "--json").json
    assert exported["groups"] == {"01-gauge": {"vb": 4, "gain": 5, "point": 3}}
    for group in (None, "01-gauge"):
        with xr.open_dataset(tmp_path / "run.nc", group=group) as grid:
            assert (grid.level.dims, grid.level.units, grid.vb.units) == (("vb", "gain"), "V", "V")
            cell = grid.sel(vb=1.2, gain=4)
            assert [cell.level_low, cell.level, cell.level_high] == pytest.approx([4.79, 4.8, 4.81])
            assert (cell.status, list(cell.y)) == ("fail", pytest.approx([4.8, 9.6, 14.4]))
    assert "End it in .nc" in cli("export", "run", "--to", "run/run.json").stderr


def test_the_record_is_not_rewritten_for_every_step(gauge_bench, monkeypatch):
    written, store = [], run_folder.store
    monkeypatch.setattr(run_folder, "store", lambda *args: written.append(store(*args)))
    counts = []
    for size in (10, 60):
        over = {"gain": range(size)}
        synbench.run_steps("gauge", gauge_bench, repeat=over, dry_run=True, report=False)
        counts.append(len(written) - sum(counts))
    assert counts[1] <= counts[0] + 2 < 12


def test_a_grid_that_is_killed_resumes_with_no_point_lost_or_doubled(
    shmoo, tmp_path, monkeypatch, no_pictures
):
    def copy_halfway(self, step, point):
        if step.index == 9 and point["x"] == 2 and not (tmp_path / "killed").exists():
            shutil.copytree(step.run.path, tmp_path / "killed", ignore=lambda *_: [".running"])

    monkeypatch.setattr(Listener, "point", copy_halfway)
    shmoo("--out", "whole")
    with (tmp_path / "killed/steps.jsonl").open("ab") as journal:
        journal.write(b'[0, 9, 1.0, {"status": "pa')
    killed = synbench.load_run("killed")
    assert [step.status for step in killed.steps[8:11]] == ["pass", "aborted", "pending"]
    assert killed.steps[10].points.empty
    assert int(killed.series[0].to_xarray().level.count()) == 9
    resumed, whole = synbench.resume("killed"), synbench.load_run("whole")
    assert resumed.series[0].to_xarray().equals(whole.series[0].to_xarray())


def test_a_journal_that_was_taken_in_already_is_passed_over(measure, plan):
    run = measure(plan("repeat.gain = [1, 2]"))
    edition = json.loads((run.folder / "run.json").read_bytes())["edition"]
    (run.folder / "steps.jsonl").write_text(f'[{edition - 1}, 0, 0, {{"status": "running"}}]\n')
    assert synbench.load_run(run.folder).steps[0].status == "pass"


def test_a_step_that_fails_stops_the_run_but_not_its_own_series(measure, plan):
    run = measure(plan('repeat.mode = ["stuck", "good"]'), "gauge")
    assert [step.status for step in run.steps] == ["fail", "pass", "skipped"]


@pytest.mark.parametrize(
    ("repeat", "message"),
    [
        ("gian=1,2", "--repeat: unknown pin or setting 'gian'. Did you mean 'gain'?"),
        ("temperature=40C", "no chamber"),
        ("vb=1V:9V:1V", "above its limit"),
    ],
)
def test_a_wrong_repeat_is_refused_in_one_line(cli, gauge_bench, repeat, message):
    done = cli("run", "gauge", "--bench", gauge_bench, "--dry-run", "--repeat", repeat)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_results_are_laid_over_each_other_across_dies(gauge_bench):
    options = {"dry_run": True, "report": False, "repeat": {"vb": "0.9V, 1.1V"}}
    runs = [synbench.run_steps("gauge", gauge_bench, die=die, **options) for die in "AB"]
    by_level = synbench.overlay(runs, y="level")
    assert [text.get_text() for text in by_level.legends[0].get_texts()] == ["die A", "die B"]
    assert list(by_level.axes[0].containers[1][0].get_ydata()) == [0.9, 1.1]
    by_die = synbench.overlay(runs, x="die", y="level")
    assert [text.get_text() for text in by_die.axes[0].get_xticklabels()] == ["A", "B"]
    assert [text.get_text() for text in by_die.legends[0].get_texts()] == [
        "vb = 0.9 V",
        "vb = 1.1 V",
    ]


def test_a_resumed_grid_is_the_one_that_was_never_stopped(monkeypatch):
    """Above 2.1 V the source changes its range, with a glitch of a random height."""
    grid = {"settings": {"vgs": "0.3V:0.6V:20mV"}, "repeat": {"vds": "2.3V:2.6V:0.1V"}}
    whole = synbench.run_steps("subthreshold-iv", "sim:mosfet", report=False, **grid)
    true = [step.record.truth["i0"] for step in whole._view.steps]
    assert true == sorted(true) == pytest.approx([true[0]] * 4, rel=0.01, abs=0)

    def stop(self, step, share):
        if step.index == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Runner, "_tell_progress", stop)
        with pytest.raises(KeyboardInterrupt):
            synbench.run_steps("subthreshold-iv", "sim:mosfet", out="run", report=False, **grid)
    resumed = synbench.resume("run", report=False)
    assert len(resumed.summary()["events"]) == 1
    assert resumed.steps[3].points.equals(whole.steps[3].points)


@pytest.mark.parametrize(("pin", "instead"), [("vd", "vds"), ("vg", "vgs")])
def test_a_grid_is_not_labelled_with_levels_that_its_procedure_overrides(cli, pin, instead):
    done = cli("run", "subthreshold-iv", "--bench", "sim:mosfet", "--repeat", f"{pin}=0.1V,0.9V")
    assert done.returncode == 2
    assert f"sets {pin} by itself. Use its setting {instead}" in done.stderr
