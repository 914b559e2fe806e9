import math
from pathlib import Path

import pytest

from synbench import Estimate
from synbench.analysis.formula import names_in
from synbench.procedures import StdSweep
from synbench.reproduce.drawings import draw_steps
from synbench.reproduce.experiments import Trial
from synbench.reproduce.papers import Claim, Drawing, Experiment, Unclaimed, shipped_papers
from synbench.sim_backends.netlist.ngspice import find_library

UNCLAIMED = Unclaimed(what="The chip's area", why="No bench measures it.")


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        ({"about": 10, "within": "10 %"}, Estimate.around(10.5, 0.4), "agrees"),
        ({"about": 10, "within": "10 %"}, Estimate.around(10.8, 0.4), "tie"),
        ({"about": 10, "within": 1}, Estimate.around(11.5, 0.4), "differs"),
        ({"about": 10}, Estimate.around(11, 2), "agrees"),
        ({"above": 2, "tie": "0.5 %"}, Estimate.around(2.005, 0.001), "tie"),
        ({"below": 2, "tie": "0.5 %"}, Estimate.around(2.05, 0.01), "differs"),
        ({"below": 2}, Estimate(math.nan, 0, 1), "differs"),
        ({"below": 2}, None, "differs"),
    ],
)
def test_verdicts(paper, ours, verdict):
    assert Claim(claim="", kind="fitted", ours="a.b", quantity="", **paper).judge(ours) == verdict


def only(paper, wording):
    """The claims with that wording, and just the experiments that they need."""
    claims = [each for each in paper.claims if wording in each.claim]
    used = {name.partition(".")[0] for each in claims for name in names_in(each.ours)}
    experiments = {name: paper.experiments[name] for name in used}
    return paper.model_copy(update={"claims": claims, "experiments": experiments})


@pytest.fixture
def rovere(monkeypatch):
    """Makes a few claims of that paper the only ones that there are."""

    def keep(wording):
        paper = shipped_papers()["rovere-2014"]
        changes = {"transistors": only(paper.transistors, wording), "unclaimed": [UNCLAIMED]}
        papers = {"rovere-2014": only(paper, wording).model_copy(update=changes)}
        monkeypatch.setattr("synbench.reproduce.verdicts.shipped_papers", lambda: papers)

    return keep


@pytest.mark.skipif(not find_library(), reason="ngspice's library is not installed")
def test_a_claim_is_measured_on_the_model_and_on_transistors(cli, rovere):
    rovere("is proportional to the input")
    done = cli("reproduce", "--json", "--out", "out", "--jobs", 1)
    (claim,) = done.json["claims"]
    assert (claim["verdict"], claim["kind"], claim["source"]) == ("agrees", "built-in", "bench")
    assert claim["ours"]["value"] == pytest.approx(5, rel=1e-3)
    again = claim["transistors"]
    assert (again["verdict"], again["kind"]) == ("agrees", "prediction")
    assert again["ours"]["value"] == pytest.approx(4.284 / 0.8639, rel=2e-3)  # Plain ngspice's.
    assert done.json["unclaimed"] == [{"paper": claim["paper"], **dict(UNCLAIMED)}]
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert report.count("<img") == len(list(Path("out").rglob("*.pdf"))) > 0
    assert "Predictions of transistors: 1 of 1 agree." in report
    assert UNCLAIMED.why in report


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.parametrize(("words", "why"), [(["--no-netlists"], "left out"), ([], "not installed")])
def test_claims_on_transistors_are_listed_as_not_run(cli, rovere, monkeypatch, words, why):
    rovere("is proportional to the input")
    monkeypatch.setattr("synbench.reproduce.verdicts.find_library", lambda: words)
    (claim,) = cli("reproduce", "--json", "--jobs", 1, *words).json["claims"]
    assert claim["verdict"] == "agrees"
    assert (claim["transistors"]["verdict"], claim["transistors"]["ours"]) == ("not run", None)
    assert why in claim["transistors"]["note"]
    shown = cli("reproduce", "--jobs", 1, "--out", "out", *words).stdout
    assert "not run" in shown
    assert why in shown
    assert why in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.usefixtures("blank_pictures")
def test_a_hidden_parameter_turns_a_verdict(cli, rovere):
    rovere("about 600 s")
    done = cli("reproduce", "--sim", "conductance=8 fS", "--jobs", 1, "--no-netlists", "--json")
    assert {claim["verdict"] for claim in done.json["claims"]} == {"differs"}
    assert done.json["claims"][0]["ours"]["value"] == pytest.approx(632 * 3.87 / 8, rel=0.02)


@pytest.mark.parametrize("words", [["xu"], ["--sim", "detla=1mV"], ["--sim", "delta=1A"]])
def test_a_mistake_is_refused_at_once(cli, words):
    assert cli("reproduce", *words).returncode == 2
    assert not Path("runs").exists()


@pytest.mark.usefixtures("blank_pictures")
def test_a_step_with_no_result_lends_none_to_another_claim(tmp_path):
    paper = shipped_papers()["chicca-2003"]
    step = {"procedure": "epsp-rate", "settings": {"rates": "5 Hz", "pulses": 12}}
    steps = [step | {"repeat": {"vwd": ["4.15 V", "4.19 V", "4.5 V"]}}]
    paper = paper.model_copy(update={"experiments": {"rate": Experiment(steps=steps)}})
    found = Trial(paper, "rate", {"iwd0": "1 uA"}, 0, tmp_path / "rate").carry_out()
    assert list(map(math.isnan, found.values["rate.epsp_5hz"][0])) == [True, True, False]
    assert found.trouble


def test_a_curve_is_of_its_formula(simulate):
    steps = simulate().repeat(StdSweep(rates="400Hz,1kHz", spikes=1000), {"vr": [1.55, 1.6]}).steps
    drawing = Drawing(caption="", curve="1 / step.slope", unit="s", labels=("vr", "1 / slope"))
    axes = draw_steps(drawing, [step._view for step in steps]).axes[0]
    expected = [1 / step.results["slope"].value for step in steps]
    assert list(axes.lines[0].get_ydata()) == pytest.approx(expected)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("vr (V)", "1 / slope (ms)")
