import json

import numpy as np
import pytest
from typer.testing import CliRunner

import synbench
from synbench.cli import app
from synbench.procedures import SubthresholdIv, Sweep

IV = SubthresholdIv(vgs="0.1V:0.7V:20mV")
FAMILY = Sweep(pin="vg", levels="0.2V:0.6V:50mV", read="vd", outer="vd", outer_levels="0.5V,0.1V")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    kinds = {
        "nominal": ([IV, FAMILY], {}, 0),
        "again": ([IV], {}, 1),
        "other": ([IV, FAMILY], {"kappa": 0.6}, 0),
        "family": ([FAMILY], {}, 0),
    }
    return {
        name: synbench.run_steps(
            steps, "sim:mosfet", sim=sim, seed=seed, out=folder / name, report=False
        )
        for name, (steps, sim, seed) in kinds.items()
    }


def test_one_die_agrees_with_itself_and_not_with_another(runs):
    same = synbench.compare(runs["again"], runs["nominal"])
    assert set(same.table()["verdict"]) == {"agrees"}
    assert "Not compared, of the simulated run: sweep." in same.notes
    other = synbench.compare(runs["other"].folder, runs["nominal"].folder)
    kappa = other.table().set_index("result").loc["kappa"]
    assert kappa["verdict"] == "differs"
    assert kappa["low"] < 0.6 - runs["nominal"].summary()["truth"]["kappa"] < kappa["high"]
    curves = other.summary()["steps"][1]["curves"]
    assert [curve["at"] for curve in curves] == [{"vd": 0.5}, {"vd": 0.1}]
    assert all(curve["agreeing"] < curve["points"] == 9 for curve in curves)


@pytest.mark.parametrize(("simulated", "results"), [("again", 3), ("family", 0)])
def test_a_file_lies_over_either_kind_of_sweep(runs, tmp_path, simulated, results):
    points = runs["nominal"].steps[0].points
    rows = np.column_stack([points["gate"], -2 * points["current"]])
    file = tmp_path / "die.csv"
    np.savetxt(file, rows, delimiter=",", header="VG (V),ID (A)", comments="")
    imported = synbench.analyze_file(file, "iv", out=tmp_path / "file")
    (step,) = synbench.compare(imported, runs[simulated]).summary()["steps"]
    assert len(step["results"]) >= results
    assert step["curves"][0]["median"] == pytest.approx(1, abs=0.06)
    if not results:  # The file names no drain level, so the first curve is taken.
        assert "at vd = 0.5" in step["notes"][1]
    else:
        assert step["results"]["kappa"]["verdict"] == "agrees"


def test_the_command_writes_a_page_or_says_why_not(runs, tmp_path):
    def compare(*arguments):
        return CliRunner().invoke(app, ["compare", *map(str, arguments)])

    page = tmp_path / "page.html"
    done = compare(runs["other"].folder, runs["again"].folder, "--out", page, "--json")
    assert json.loads(done.stdout)["steps"][0]["results"]["kappa"]["verdict"] == "differs"
    assert page.read_text("utf-8").count("<img") == 1
    for other, words in ((runs["family"].folder, "no step in common"), (page, "synbench import")):
        refused = compare(other, runs["again"].folder, "--out", page)
        assert refused.exit_code == 2
        assert words in refused.output
