import re
from contextlib import nullcontext

import numpy as np
import pytest

from synbench import Bench, Refused, open_bench
from synbench.procedures import FgErase, FgProgram, StdIdentify, TuningCurve
from synbench.procedures.stochastic.spike_counting import SpikeCounter


def errors(bench, step):
    return [abs(step.results[n].value / bench.truth[f"{n}_effective"] - 1) for n in ("dv", "tau")]


@pytest.mark.parametrize("tau", [0.05, 0.4])
@pytest.mark.parametrize("dv", [1e-3, 6e-3])
@pytest.mark.campaign(2)
def test_five_percent_in_thirty_seconds(direct, dv, tau):
    found = []
    for seed in range(3):
        bench = direct(seed=seed, dv=dv, tau=tau)
        step = bench.run(StdIdentify(budget=30))
        assert step.status == "pass"
        assert step.points.time.iloc[-1] <= 30
        assert np.abs(step.points.voff - bench.truth["offset"]).max() <= 10e-3
        found.append(errors(bench, step))
    assert np.median(found, axis=0).max() < 0.05


def test_the_time_that_it_counts_is_the_time_that_it_sends(simulate, monkeypatch):
    capture, durations = Bench.capture, []

    def timed(bench, pins, duration, *more, **keywords):
        durations.append(duration)
        return capture(bench, pins, duration, *more, **keywords)

    monkeypatch.setattr(Bench, "capture", timed)
    points = simulate(tau=2.0).run(StdIdentify(budget=5)).points
    assert sum(durations) == pytest.approx(points.time.iloc[-2], abs=0.01)
    assert points.time.iloc[-1] <= 5


@pytest.mark.parametrize("tau", [0.05, 0.4])
def test_the_bursts_follow_the_die(simulate, tau):
    step = simulate(tau=tau, instruments="ideal").run(StdIdentify(budget=20))
    with np.load(sorted((step.folder / "raw").iterdir())[-1]) as raw:
        # A round holds whole cycles, so its rests are only near 5 τ.
        assert 5 * tau / 1.5 < np.diff(raw["times"]).max() < 5 * tau * 1.5


def test_dv_belongs_to_the_width_and_biases_used(simulate):
    bench = simulate(die=4)
    bench.run(FgErase())
    bench.run(FgProgram(target=0.8, hold=0, tolerance=0.05))
    step = bench.run(StdIdentify(width=200e-6, budget=15), pins={"vr": 1.56})
    assert bench.truth["dv_effective"] > 1.6 * bench.truth["dv"]
    assert bench.truth["tau_effective"] < 0.6 * bench.truth["tau"]
    assert max(errors(bench, step)) < 0.08


@pytest.mark.parametrize(("precision", "seconds"), [(0.12, 20), (0.06, 36)])
def test_it_stops_at_a_precision(direct, precision, seconds):
    step = direct().run(StdIdentify(precision=precision))
    assert step.status == "pass"
    assert step.points.time.iloc[-1] < seconds
    assert all(step.results[n].reach <= precision * step.results[n].value for n in ("dv", "tau"))


def test_a_budget_that_is_given_has_no_overtime_unless_that_is_given_too():
    assert StdIdentify(budget=30).overtime == 0
    assert StdIdentify(budget=30, overtime=5).overtime == 5
    assert StdIdentify(**StdIdentify().model_dump()).overtime == 16


def test_a_precision_out_of_reach_is_inconclusive(direct):
    step = direct().run(StdIdentify(precision="1 %", budget=8))
    assert step.status == "inconclusive"
    assert "Raise the budget" in step.message
    assert "tau" in step.results


def test_an_earlier_curve_is_used_until_the_die_moves(direct):
    bench = direct(mismatch="3 mV")
    bench.run(TuningCurve(spikes=500, levels=9))
    step = bench.run(StdIdentify(budget=8))
    assert set(step.points.phase) == {"recheck", "null", "bursts", "rest"}
    assert set(step.results) == {"dv", "tau"}
    bench.run(FgProgram())
    step = bench.run(StdIdentify(budget=8))
    assert step.results["offset"].value == pytest.approx(bench.truth["offset"], abs=0.4e-3)


def test_long_rounds_are_split_over_captures(direct, monkeypatch):
    monkeypatch.setattr(SpikeCounter, "longest_pattern", lambda *_: 2.0)
    bench = direct()
    step = bench.run(StdIdentify(budget=20))
    assert step.points.time.diff().max() == pytest.approx(2)
    assert max(errors(bench, step)) < 0.08


@pytest.mark.parametrize(
    "sim", [{"df": 1e-4}, {"df": 2e-3}, {"df": 0.02}, {"df": 1e-3, "dv": 0}, {"dv": 0}], ids=str
)
def test_a_die_unlike_the_model_is_flagged(direct, sim):
    step = direct(**sim).run(StdIdentify(budget=10))
    assert step.status == "inconclusive"
    assert "facilitation" in step.message
    assert not step.results


def test_a_die_that_depresses_even_so_is_measured_without_nulls(direct, monkeypatch):
    bench = direct()
    monkeypatch.setattr(bench, "holding", lambda levels: nullcontext())
    step = bench.run(StdIdentify(budget=15))
    assert "null" not in set(step.points.phase)
    assert max(errors(bench, step)) < 0.08


def test_a_fixed_bias_is_left_alone(bench_file):
    path = bench_file()
    text, count = re.subn(r"(?m)^vw = .*", 'vw = { fixed = "0.3 V" }', path.read_text())
    path.write_text(text)
    with open_bench(path, dry_run=True, report=False) as bench:
        step = bench.run(StdIdentify(budget=5))
    assert (count, set(step.points.phase)) == (1, {"search", "curve", "bursts", "rest"})


def test_a_stuck_die_fails(simulate):
    step = simulate(mismatch=-0.6).run(StdIdentify())
    assert step.status == "fail"
    assert "fg-program" in step.message
    assert step.figure().axes


@pytest.mark.parametrize("settings", [{"budget": 2}, {"rate": 100}, {"budget": 3000}])
def test_a_budget_that_cannot_work_is_refused(simulate, settings):
    with pytest.raises(Refused, match="the budget must be from"):
        simulate().run(StdIdentify(**settings))
