import csv
from pathlib import Path
from xml.etree import ElementTree

import pytest

import synbench
from synbench import find_runs, load_table, overlay, write_junit
from synbench.procedures.registry import PROCEDURES

pytestmark = pytest.mark.usefixtures("gauge_bench")

DIES = ["../x", "<script>alert(1)</script>", "=1+1"]


@pytest.fixture
def stored(measure, plan):
    return [
        measure("gauge", die=DIES[0], out="runs/a"),
        measure("gauge", "undeclared", die=DIES[1], out="runs/b/deeper", gain=2),
        measure(plan("limits.level.max = 1"), die=DIES[2], out="runs/c", gain=3),
    ]


@pytest.mark.parametrize(
    ("wanted", "dies"),
    [
        ({}, DIES),
        ({"chip": "agc", "status": "FAIL"}, DIES[2:]),
        ({"die": "../x"}, DIES[:1]),
        ({"die": "<script>*"}, DIES[1:2]),
        ({"procedure": "undeclared"}, DIES[1:2]),
        ({"chip": "mosfet"}, []),
    ],
)
def test_runs_are_found_by_their_labels(stored, wanted, dies):
    assert [run.die for run in find_runs(**wanted)] == dies


def test_listing_skips_a_damaged_run_and_loads_no_plugin(stored, cli):
    Path("runs/a/run.json").write_text("{", encoding="utf-8")
    Path("gauge.py").write_text("open('loaded', 'w').close()", encoding="utf-8")
    del PROCEDURES["gauge"]
    done = cli("runs", "--csv", "all.csv")
    assert done.returncode == 0
    assert done.stderr.count("\n") == done.stderr.count("run.json is damaged") == 1
    assert all(die in done.stdout for die in DIES[1:])
    listed = cli("runs", "--status", "fail", "--json").json
    assert ([run["die"] for run in listed["runs"]], len(listed["skipped"])) == (["=1+1"], 1)
    with pytest.warns(UserWarning, match="damaged"):
        assert len(load_table(points="gauge")) == 6
    assert not Path("loaded").exists()


def test_tables_of_results_and_of_points(stored):
    results = load_table()
    assert list(results.die) == DIES
    assert list(results["gauge.level_high"]) == pytest.approx([1.21, 2.41, 3.61])
    assert list(results["undeclared.level"].notna()) == [False, True, False]
    assert "outside its limit" in results.message[2]
    assert results.attrs["units"]["gauge.level"] == "V"
    points = load_table([stored[0], "runs/c", "runs/a"], points="gauge")
    assert points.groupby("die").y.max().to_dict() == pytest.approx({"../x": 3.6, "=1+1": 10.8})
    assert len(points) == 6


def test_each_step_of_a_run_has_columns_of_its_own(measure, plan):
    run = measure("gauge", plan("repeat.gain = [2, 3]"), "gauge")
    names = [name for name in load_table(run) if name.endswith(".level")]
    assert names == ["gauge.level", "gauge[gain=2].level", "gauge[gain=3].level", "gauge#2.level"]
    assert list(load_table(run, points="gauge").gain.dropna().unique()) == [2, 3]


@pytest.mark.parametrize("more", [(), ("--points", "--procedure", "gauge")])
def test_an_export_holds_no_formula(stored, cli, more):
    assert cli("runs", "--csv", "new/all.csv", *more).returncode == 0
    with Path("new/all.csv").open(encoding="utf-8") as file:
        assert {row["die"] for row in csv.DictReader(file)} == {*DIES[:2], "'=1+1"}


def test_an_overlay_has_a_curve_per_die_with_intervals(stored, cli):
    figure = overlay(stored, "gauge")
    [axes] = figure.axes
    assert [curve[0].get_ydata()[0] for curve in axes.containers] == pytest.approx([1.2, 2.4, 3.6])
    assert all(curve.has_yerr for curve in axes.containers)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [f"die {d}" for d in DIES]
    assert "SIMULATED" in figure.get_supxlabel()
    done = cli("overlay", "--procedure", "gauge", "--log", "y", "--out", "all.svg", "--json")
    assert done.json["curves"] == 3
    assert ElementTree.parse("all.svg").find(".//{*}script") is None


def test_runs_of_one_die_are_told_apart_in_an_overlay(measure):
    figure = overlay([measure("gauge", die="$\\x$", out=name) for name in "ab"])
    figure.draw_without_rendering()
    assert [text.get_text()[-1] for text in figure.legends[0].get_texts()] == ["a", "b"]


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["runs", "nowhere"], "not a folder"),
        (["runs", "--status", "passed"], "Did you mean 'pass'?"),
        (["runs", "--points"], "--csv"),
        (["runs", "--csv", "runs"], "is a folder"),
        (["overlay"], "Name one of: gauge, undeclared"),
        (["overlay", "--die", "nobody"], "no run with points"),
        (["overlay", "--procedure", "gauge", "--y", "z"], "unknown numeric column 'z'"),
        (["overlay", "--out", "plot.doc"], ".png"),
    ],
)
def test_mistakes_get_one_line(stored, cli, words, says):
    done = cli(*words)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert says in done.stderr


def test_junit_has_a_case_per_step(measure, plan):
    text = "repeat.gain = [0.5, 1, 2]\nlimits.level.max = 1.2\n"
    text += '[[steps]]\nprocedure = "gauge"\nsettings.mode = "stuck"'
    write_junit(measure(plan(text), "gauge", die=DIES[1]), "junit.xml")
    suite = ElementTree.parse("junit.xml").find("testsuite")
    assert suite.get("name") == f"agc, die {DIES[1]}"
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("5301")
    kinds = [failure.get("type") for failure in suite.iter("failure")]
    assert kinds == ["inconclusive", "fail", "fail"]
    assert suite.find("testcase").get("name") == "01 gauge (gain = 0.5)"
    assert "at most 1.2 V: pass" in suite.findtext("testcase/system-out")


def test_junit_is_not_green_when_an_output_stays_on(measure):
    run = synbench.load_run(measure("gauge").folder)
    run._view.record.unconfirmed = ["vdd\x1b"]
    write_junit(run, "junit.xml")
    error = ElementTree.parse("junit.xml").find(".//error")
    assert error.get("message").startswith("not confirmed off: vdd")
