"""Stored data is verified before it is analysed, and comes back as it was written."""

import json
import math
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import synbench
from synbench.core.home import home
from synbench.records.manifest import StepRecord
from synbench.records.step import StepData, StepLog

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"
pytestmark = [pytest.mark.usefixtures("no_pictures"), pytest.mark.filterwarnings("ignore")]


def rounded(path):
    pd.read_csv(path).to_csv(path, index=False, float_format="%.2E", lineterminator="\r\n")


def reversed_rows(path):
    header, *rows = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([header, *reversed(rows)]))


def log_of(columns):
    record = StepRecord(
        procedure="p", folder="01-p", settings={}, columns=dict.fromkeys(columns, "")
    )
    return StepLog(Path(), record, (0,), lambda: None, lambda share: None), record


@pytest.mark.parametrize("change", [rounded, reversed_rows, Path.unlink])
def test_changed_points_are_recovered(measure, change):
    step = measure("gauge", gain=1.23456).steps[0]
    measured = (path := step.folder / "points.csv").read_bytes()
    change(path)
    changed = [path.read_bytes()] if path.exists() else []
    again = synbench.analyze(step.folder.parent)
    assert again.steps[0].results == step.results
    assert path.read_bytes() == measured
    assert [each.read_bytes() for each in step.folder.glob("points.changed-*")] == changed
    assert "restored" in again.summary()["events"][-1]


def test_the_points_of_a_step_that_is_going_or_was_killed_are_verified():
    log, record = log_of("x")
    with log:
        log.add(x=1.23456)
        as_left = record.model_copy()
        shutil.copytree("01-p", "killed/01-p")
        log.add(x=2.0)
        assert StepData(Path(), as_left).points["x"].tolist() == [1.23456, 2.0]
    Path("killed/01-p/points.csv").write_text("x\n1.23\n")
    assert StepData(Path("killed"), as_left).points["x"].tolist() == [1.23456]


def test_a_step_goes_on_from_its_measured_points():
    from synbench.procedures import StdSweep

    class Stopped(StdSweep):
        def acquire(self, bench, log):
            log.progress = lambda share: log.count == 2 and 1 / 0
            super().acquire(bench, log)

    sweep = Stopped(rates=[400, 600, 800], spikes=200, settle=0.1)
    with pytest.raises(ZeroDivisionError):
        synbench.run_steps([sweep], "sim:stochastic-synapse", out="run", report=False)
    reversed_rows(Path("run/01-std-sweep/points.csv"))
    assert synbench.resume("run").steps[0].points["rate"].tolist() == [400, 600, 800]


def test_an_old_folder_whose_points_give_other_results_is_refused(cli):
    shutil.copytree(FORMAT_1 / "run", "run")
    stored = Path("run/run.json").read_bytes()
    reversed_rows(Path("run/03-std-sweep/points.csv"))
    done = cli("analyze", "run")
    assert (done.returncode, "--accept-points" in done.stderr) == (2, True)
    assert Path("run/run.json").read_bytes() == stored
    assert cli("analyze", "run", "--accept-points").returncode in (0, 1)
    earlier = json.loads(Path("run/run.json").read_bytes())["steps"][2]["earlier"]
    assert earlier[0]["results"] == json.loads(stored)["steps"][2]["results"]


def test_a_changed_analysis_keeps_the_earlier_result(measure):
    run = measure("gauge")
    plugin = Path("gauge.py")
    plugin.write_text(plugin.read_text().replace('column("y")[0]', 'column("y")[1]'))
    for _ in range(2):
        assert synbench.analyze(run.folder).steps[0].results["level"].value == pytest.approx(2.4)
    (earlier,) = json.loads((run.folder / "run.json").read_bytes())["steps"][0]["earlier"]
    assert earlier["results"]["level"]["value"] == pytest.approx(1.2)


def test_a_lone_gap_is_a_point():
    log, _ = log_of("x")
    with log:
        for value in (1.0, math.nan, None, 2.0):
            log.add(x=value)
    for points in (log.stored().points, pd.read_csv("01-p/points.csv")):
        np.testing.assert_array_equal(points["x"], [1, math.nan, math.nan, 2])


@pytest.mark.parametrize(
    "values",
    [
        ["0010", "1e3", "7"],
        ["NA", "nan", "None", "null", "N/A", "inf", "True", "FALSE"],
        ["-x", "=A1", " @a", "'-x", "'a", "-1.5", " a ", " ", 'a,"b"', '"', "a\r\nb", "τ"],
        ["0010", 10, 2.5, "x", True],
    ],
)
def test_text_comes_back_as_it_was_written(values):
    log, _ = log_of(["text"])
    with log:
        for value in values:
            log.add(text=value)
    assert list(map(repr, log.stored().points["text"])) == list(map(repr, values))
    assert not any(str(text).startswith("=") for text in pd.read_csv("01-p/points.csv")["text"])


@pytest.mark.parametrize("has_checksums", [True, False])
def test_any_flipped_byte_of_a_raw_file_is_refused_or_harmless(has_checksums):
    log, _ = log_of("x")
    with log:
        log.save("a", times=np.arange(30.0))
    if not has_checksums:
        Path("01-p/checksums.txt").unlink(missing_ok=True)
    whole, refused = (path := Path("01-p/raw/a.npz")).read_bytes(), 0
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :])
        try:
            assert log.stored().raw("a")["times"].tolist() == list(range(30))
        except synbench.Refused:
            refused += 1
    assert refused == len(whole) or not has_checksums


def test_a_raw_file_that_was_saved_over_is_refused():
    log, _ = log_of("x")
    with log:
        log.save("a", times=[1.0])
    np.savez("01-p/raw/a.npz", times=[2.0])
    with pytest.raises(synbench.Refused, match="damaged"):
        log.stored().raw("a")


@pytest.mark.parametrize("key", ["plugins", "pins", "instruments"])
@pytest.mark.parametrize("damage", [None, [None]])
def test_damaged_wiring_gets_one_line(cli, key, damage):
    shutil.copytree(FORMAT_1 / "run", "run")
    record = json.loads(Path("run/run.json").read_bytes())
    record["wiring"][key] = damage
    Path("run/run.json").write_text(json.dumps(record))
    done = cli("analyze", "run")
    assert (done.returncode, done.stderr.count("\n"), "damaged" in done.stderr) == (2, 1, True)


def test_a_damaged_die_record_costs_only_itself(cli):
    shutil.copytree(FORMAT_1 / "dies", home() / "dies")
    (home() / "dies/bad.json").write_text("{")
    with warnings.catch_warnings(action="default"):
        done = cli("dies")
    assert ("W3-17" in done.stdout, "bad.json" in done.stderr) == (True, True)
