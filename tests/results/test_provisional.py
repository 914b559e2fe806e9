import json

import pytest

import synbench
from synbench.records.step import StepLog

pytestmark = pytest.mark.usefixtures("blank_pictures")


@pytest.fixture
def stopped(measure, plan, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        measure(plan("limits.level = [5, 6]"), out="stopped", mode="interrupted")
    return tmp_path / "stopped"


def test_a_run_that_was_stopped_is_marked_provisional_everywhere(stopped, cli):
    assert synbench.load_run(stopped).steps[0].results == {}
    shown = cli("analyze", stopped)
    assert shown.returncode == 3
    assert "level (provisional)" in shown.stdout
    assert "provisional, from 2 points" in shown.stdout
    assert "missed" not in shown.stdout
    assert "level (provisional)" in (stopped / "report.html").read_text("utf-8")

    summary = cli("analyze", stopped, "--json").json
    (step,) = summary["steps"]
    assert (summary["provisional"], step["provisional"], step["status"]) == (True, True, "aborted")
    assert step["results"]["level"]["value"] == 1.2
    row = synbench.load_table(stopped).iloc[0]
    assert (row["provisional"], row["gauge.level"]) == (True, 1.2)
    assert "provisional" in synbench.load_run(stopped).steps[0].figure().get_suptitle()
    # An earlier release, which knows no such mark, must find no result.
    assert json.loads((stopped / "run.json").read_bytes())["steps"][0]["results"] == {}


def test_resuming_replaces_provisional_results(measure, monkeypatch):
    def interrupted(log, **point):
        add(log, **point)
        raise KeyboardInterrupt

    add = StepLog.add
    with monkeypatch.context() as patch:
        patch.setattr(StepLog, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            measure("gauge", out="stopped")
    assert synbench.analyze("stopped").steps[0].provisional
    run = synbench.resume("stopped")
    assert (run.status, run.provisional, run.steps[0].provisional) == ("pass", False, False)
    assert "provisional" not in run.report.read_text("utf-8").lower()


def test_analysing_a_run_that_is_going_adds_only_its_own_report(measure, monkeypatch, tmp_path):
    folder, seen = tmp_path / "going", []

    def files():
        stored = (path for path in folder.rglob("[!.]*") if path.is_file())
        # The run adds to its log and its backup in its own time.
        return {p.name: p.read_bytes() for p in stored if p.suffix not in (".log", ".gz")}

    def add_and_analyze(log, **point):
        add(log, **point)
        if log.count == 2:
            before, run = files(), synbench.analyze(folder)
            after = files()
            assert b"still going" in after.pop("report-provisional.html")
            assert after == before
            seen.append((run.status, run.provisional, run.steps[0].results["level"].value))

    add = StepLog.add
    monkeypatch.setattr(StepLog, "add", add_and_analyze)
    assert measure("gauge", out=folder, report=True).status == "pass"
    assert seen == [("running", True, 1.2)]
    assert "report-provisional.html" not in files()


def test_an_analysis_that_needs_all_its_points_says_so(stopped, monkeypatch, cli):
    monkeypatch.setattr("synbench.records.step.StepData.column", lambda data, name: [])
    shown = cli("analyze", stopped)
    assert (shown.returncode, "cannot use these points" in shown.stdout) == (3, True)
