import math
from pathlib import Path

import pytest

from synbench import Estimate
from synbench.procedures import StdSweep
from synbench.reproduce.drawings import draw_steps
from synbench.reproduce.experiments import Trial
from synbench.reproduce.papers import Claim, Drawing, shipped_papers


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


def test_every_paper_is_measured_and_what_does_not_reproduce_is_shown(cli):
    done = cli("reproduce", "--json", "--out", "out")
    claims = done.json["claims"]
    assert done.returncode == 0
    assert all(claim["ours"] for claim in claims)
    measured = [claim for claim in claims if claim["source"] == "bench"]
    assert len(measured) >= 25
    assert len({claim["paper"] for claim in measured}) == 4
    assert {
        claim["claim"]: claim["verdict"] for claim in claims if claim["verdict"] != "agrees"
    } == {
        "The printed equations explain that fall": "differs",
        "Every train settles within ten pulses (Fig. 4)": "differs",
        "Conventional E at 4 kHz is below threshold (Table 1)": "differs",
        "Conventional L at 7 kHz is above threshold (Table 1)": "tie",
        "The leak is of the order of an attoampere": "differs",
        "1/slope gives Δv·τ by equation 6": "differs",
    }
    figures = list(Path("out").glob("*/*.pdf"))
    assert Path("out/report.html").read_text(encoding="utf-8").count("<img") == len(figures) > 20


@pytest.mark.usefixtures("blank_pictures")
def test_a_hidden_parameter_turns_a_verdict(cli):
    done = cli("reproduce", "rovere-2014", "--sim", "conductance=2 fS", "--jobs", 1, "--json")
    claims = done.json["claims"]
    assert [claim["verdict"] for claim in claims if "600 s" in claim["claim"]] == ["differs"]


@pytest.mark.parametrize("words", [["xu"], ["--sim", "detla=1mV"], ["--sim", "delta=1A"]])
def test_a_mistake_is_refused_at_once(cli, words):
    assert cli("reproduce", *words).returncode == 2
    assert not Path("runs").exists()


@pytest.mark.usefixtures("blank_pictures")
def test_a_step_with_no_result_lends_none_to_another_claim(tmp_path):
    paper = shipped_papers()["chicca-2003"]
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
