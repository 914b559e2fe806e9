"""fg-erase, fg-program and tuning-curve."""

import pytest

from synbench import Refused
from synbench.core.readings import Accuracy, Reading
from synbench.procedures import FgErase, FgProgram, StdSweep, TuningCurve


def test_erasing_lifts_both_gates(simulate):
    bench = simulate(instruments="ideal", g_plus=-1, g_minus=-1)
    assert bench.run(FgErase()).status == "pass"
    assert [bench.truth["g_plus"], bench.truth["g_minus"]] == pytest.approx([0.038] * 2, abs=2e-3)
    assert bench.pins["vtun"].level == 0


def test_an_erase_in_compliance_fails(simulate, monkeypatch):
    bench = simulate()
    monkeypatch.setattr(
        bench.pins["vtun"], "pulse", lambda *_: Reading(1e-5, Accuracy(), "compliance")
    )
    step = bench.run(FgErase())
    assert step.status == "fail"
    assert "leak" in step.message


@pytest.mark.parametrize("settings", [{"voltage": "20 V"}, {"duration": "2 min"}])
def test_a_harmful_erase_is_refused(simulate, settings):
    bench = simulate()
    with pytest.raises(Refused, match="vtun"):
        bench.run(FgErase(**settings))
    assert bench.truth["g_plus"] == 0


@pytest.mark.parametrize("target", [0.5, 0.8])
@pytest.mark.parametrize("die", [1, 2, 3])
@pytest.mark.campaign(2)
def test_a_fresh_die_is_programmed(simulate, die, target):
    bench = simulate(die=die)
    bench.run(FgErase())
    step = bench.run(FgProgram(target=target))
    assert step.status == "pass"
    assert bench.truth["p"] == pytest.approx(target, abs=0.02)
    assert step.results["p"].within(target - 0.02, target + 0.02)
    assert step.points.phase.iloc[-1] == "verify"
    assert bench.pins["vc"].level == 5


def test_a_die_on_target_gets_no_injection(simulate):
    step = simulate().run(FgProgram())
    assert step.status == "pass"
    assert set(step.points.phase) == {"verify"}


def test_programming_without_erasing_ends_soon_and_says_so(simulate):
    step = simulate(die=1).run(FgProgram())
    assert step.status == "fail"
    assert "Run fg-erase" in step.message
    assert step.points.spikes.iloc[-1] < FgProgram().budget / 4


@pytest.mark.parametrize("budget", [10, 700, 3000, 9000, 20_000])
def test_the_budget_is_never_exceeded(simulate, budget):
    step = simulate(mismatch="15 mV").run(FgProgram(budget=budget))
    assert step.points.sent.sum() == step.points.spikes.iloc[-1] <= budget
    assert step.points.phase.iloc[-1] == "verify"
    assert step.status != "pass"
    assert "budget" in step.message


@pytest.mark.parametrize(("delta", "offset"), [(1e-3, 0), (2.16e-3, -0.12), (5e-3, 0.02)])
@pytest.mark.campaign(2)
def test_the_tuning_curve_finds_its_transition(simulate, delta, offset):
    step = simulate(delta=delta, mismatch=offset).run(TuningCurve())
    assert step.status == "pass"
    assert step.results["delta"].value == pytest.approx(delta, rel=0.05)
    assert step.results["offset"].value == pytest.approx(
        offset, abs=2 * step.results["offset"].reach
    )
    assert step.results["offset"].reach < delta / 20


@pytest.mark.parametrize("procedure", [TuningCurve(), FgProgram()], ids=lambda each: each.name)
def test_a_transition_out_of_reach_is_reported(simulate, procedure):
    step = simulate(mismatch=0.6).run(procedure)
    assert step.status == "fail"
    assert "fg-erase" in step.message
    assert step.figure().axes


def test_depression_from_the_step_before_is_not_taken_for_an_offset(simulate):
    bench = simulate(tau=1.0)
    sweep = StdSweep(rates=[500, 1000], spikes=3000)
    assert [bench.run(sweep).status for _ in range(2)] == ["pass", "pass"]
    assert abs(bench.run(TuningCurve(spikes=500)).results["offset"].value) < 0.15e-3
