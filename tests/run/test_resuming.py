import json
import signal

import pytest

import synbench
from synbench import resume
from synbench.config.target import Target
from synbench.procedures import FgErase, StdSweep
from synbench.records.points import PointsWriter
from synbench.records.step import StepLog
from synbench.run.requests import requests_from
from synbench.run.runner import Beginning, Runner

SETTINGS = {"rates": "400Hz:1kHz:200Hz", "spikes": 400, "settle": 0.1}
RATES = [400, 600, 800, 1000]


@pytest.fixture(autouse=True)
def _no_plots(monkeypatch):
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """Runs steps until one of them is about to add a given point, and gives the folder."""

    def run(steps, stop_in, at, *, pins=None, **sim):
        add, out = StepLog.add, tmp_path / "run"

        def stopping(log, **point):
            if (log._record.procedure, log.count) == (stop_in, at):
                raise KeyboardInterrupt
            add(log, **point)

        settings = {"levels": 5} if "tuning-curve" in steps else {}
        settings |= SETTINGS if "std-sweep" in steps else {}
        target = Target.resolve("sim:stochastic-synapse", sim=sim, seed=3)
        with monkeypatch.context() as patch:
            patch.setattr(StepLog, "add", stopping)
            requests = requests_from(steps.split(), settings, target.chip)
            with pytest.raises(KeyboardInterrupt):
                Runner(target, requests, pins, Beginning(out)).carry_out()
        return out

    return run


def test_a_sweep_goes_on_with_the_die_that_the_earlier_steps_programmed(interrupted):
    steps, pins = "fg-erase fg-program tuning-curve std-sweep", {"vr": "1.58 V"}
    folder = interrupted(steps, "std-sweep", 2, die=7, pins=pins)
    before = synbench.load_run(folder)
    points = folder / "04-std-sweep" / "points.csv"
    kept = points.read_bytes()
    points.write_bytes(kept + b"800.0,400,1")
    run = resume(folder)
    assert (before.status, run.status) == ("aborted", "pass")
    assert points.read_bytes().startswith(kept)
    assert run.steps[3].points["rate"].tolist() == RATES
    assert [step.results for step in run.steps[:3]] == [step.results for step in before.steps[:3]]
    record, old = run._view.record, before._view.record
    assert record.truth["offset"] == pytest.approx(old.truth["offset"], abs=1e-6)
    assert record.steps[3].levels["vr"] == 1.58
    assert len(record.events) == 1
    assert "stopped by Ctrl-C" in record.events[0]
    log = (folder / "traffic.log").read_text(encoding="utf-8").splitlines()
    assert sum("tunnel > :INIT" in line for line in log) == 1
    assert record.bench_time > old.bench_time


def test_a_step_that_cannot_continue_starts_over_and_keeps_its_partial_data(interrupted):
    folder = interrupted("tuning-curve std-sweep", "tuning-curve", 3)
    kept = (folder / "01-tuning-curve" / "points.csv").read_bytes()
    run = resume(folder)
    assert [step.status for step in run.steps] == ["pass", "pass"]
    assert (folder / "01-tuning-curve-partial-1" / "points.csv").read_bytes() == kept
    assert (run.steps[0].points["phase"] == "curve").sum() == 5


@pytest.mark.parametrize(
    ("flag", "status", "pulses"), [("--repeat-pulse", "pass", 2), ("--skip-pulse", "skipped", 1)]
)
def test_an_interrupted_pulse_waits_for_a_decision(interrupted, cli, flag, status, pulses):
    folder = interrupted("fg-erase tuning-curve", "fg-erase", 0)
    stored = (folder / "run.json").read_bytes()
    refused = cli("resume", folder)
    assert refused.returncode == 2
    assert flag in refused.stderr
    assert (folder / "run.json").read_bytes() == stored
    done = cli("resume", folder, flag, "--json")
    assert [step["status"] for step in done.json["steps"]] == [status, "pass"]
    assert (folder / "traffic.log").read_text(encoding="utf-8").count("tunnel > :INIT") == pulses


def test_a_run_that_was_killed_reads_as_aborted_and_resumes(interrupted):
    folder = interrupted("std-sweep", "std-sweep", 1)
    record = json.loads((folder / "run.json").read_bytes())
    record["status"] = record["steps"][0]["status"] = "running"
    (folder / "run.json").write_text(json.dumps(record | {"message": ""}), encoding="utf-8")
    assert "killed" in synbench.load_run(folder).steps[0].message
    assert resume(folder).steps[0].points["rate"].tolist() == RATES


def test_a_script_resumes_at_the_levels_that_it_had_set(simulate, monkeypatch):
    bench = simulate()
    bench.set({"vw": 0.31})
    with monkeypatch.context() as patch:
        patch.setattr(StepLog, "add", lambda log, **point: 1 / 0)
        with pytest.raises(ZeroDivisionError), bench:
            bench.run(StdSweep(rates=RATES, spikes=400), pins={"vr": 1.58})
    levels = resume(bench.folder).steps[0]._view.record.levels
    assert (levels["vw"], levels["vr"]) == (0.31, 1.58)


def test_a_finished_run_is_left_alone_and_one_that_is_going_is_refused(simulate, cli):
    bench = simulate()
    bench.run(FgErase())
    stored = (bench.folder / "run.json").read_bytes()
    refused = cli("resume", bench.folder)
    assert (refused.returncode, "still going" in refused.stderr) == (2, True)
    assert (bench.folder / "run.json").read_bytes() == stored
    bench.close()
    stored = (bench.folder / "run.json").read_bytes()
    assert cli("resume", bench.folder).returncode == 0
    assert (bench.folder / "run.json").read_bytes() == stored


def test_points_that_a_spreadsheet_saved_over_are_not_appended_to(interrupted):
    folder = interrupted("std-sweep", "std-sweep", 1)
    points = folder / "01-std-sweep" / "points.csv"
    points.write_bytes(points.read_bytes().replace(b",", b";"))
    points.with_name("points.backup.gz").unlink()
    with pytest.raises(synbench.Refused, match="not as it was measured"):
        resume(folder)


def test_a_fault_that_was_injected_does_not_strike_the_resumed_run(cli):
    words = ["run", "fg-erase", "--bench", "sim:stochastic-synapse", "--out", "run"]
    assert cli(*words, "--sim", "fault=compliance-rejected").returncode == 3
    assert cli("resume", "run", "--junit", "junit.xml").returncode == 0
    assert synbench.load_run("run").steps[0].status == "pass"


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="limits the size of files")
def test_a_disk_that_fills_up_ends_the_run_safe_and_resume_completes_it(cli, monkeypatch):
    import resource

    limits, add = resource.getrlimit(resource.RLIMIT_FSIZE), PointsWriter.add

    def filling(writer, point):
        # Room for this row elsewhere, with its header, and not after the rows before it.
        room = writer._size + 20 if writer.count == 2 else limits[0]
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            add(writer, point)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    sets = [f"--set={key}={value}" for key, value in SETTINGS.items()]
    with monkeypatch.context() as patch:
        patch.setattr(PointsWriter, "add", filling)
        done = cli("run", "std-sweep", "--bench=sim:stochastic-synapse", *sets, "--json")
    assert done.returncode == 3
    assert "What it lacks is in" in done.stderr
    assert not any(done.json["truth"]["pins"].values())
    assert resume(done.json["folder"]).steps[0].points["rate"].tolist() == RATES
