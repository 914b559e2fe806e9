import math
from types import SimpleNamespace

import numpy as np
import pytest

from synbench import Refused, run_steps
from synbench.bench.supervisor import Supervisor
from synbench.config.target import Target
from synbench.procedures import AgcCycle, AgcLeak, AgcPredict, AgcScaling, AgcSettling
from synbench.procedures.agc import loop
from synbench.run.listener import Listener
from synbench.run.requests import requests_from
from synbench.run.runner import Runner
from synbench.sim_backends.models.agc import Agc

QUICK = AgcSettling(interval=15)
LOCKS = ("lock_up", "lock_down")
long_ramps = pytest.mark.usefixtures("unwatched")


@pytest.fixture
def unwatched(monkeypatch):
    """The polls of a sound bench are two thirds of the work of a ten-minute ramp."""
    monkeypatch.setattr(Supervisor, "_check", lambda self, checks: None)


@pytest.fixture
def ideal(simulate):
    return lambda **sim: simulate("agc", instruments="ideal", **sim)


def values(step, *names):
    assert step.status == "pass", step
    return [step.results[name].value for name in names]


def true(bench, *names):
    return [bench.truth[name] for name in names]


@long_ramps
def test_settling_gives_the_reference_times_and_returns_to_iref(ideal):
    step = ideal().run(AgcSettling(interval=4))
    assert values(step, *LOCKS) == pytest.approx([632.1, 571.0], abs=1)
    assert values(step, "recovery") == pytest.approx([1], abs=1e-3)
    up = step.points[step.points["phase"] == "up"]
    assert np.interp(300, up["since_step"], up["isyn"]) * 1e9 == pytest.approx(2.096, rel=0.003)


@long_ramps
def test_a_loop_that_locks_on_the_offset_of_iref_has_no_recovery(simulate):
    step = simulate("agc", pins={"iref": 0}, conductance="50 fS").run(AgcSettling())
    assert (step.status, tuple(step.results)) == ("pass", LOCKS)


@long_ramps
def test_a_lock_time_with_no_upper_end_is_drawn(simulate):
    step = simulate("agc").run(AgcSettling(high="1 nA", interval=4))
    assert step.results["lock_up"].high == math.inf
    bands = step.figure().axes[0].patches
    assert [0 < band.get_width() < math.inf for band in bands] == [True, True]


@pytest.mark.parametrize("die", [1, 2, 3])
@long_ramps
def test_settling_follows_numbered_dies(ideal, die):
    bench = ideal(die=die)
    assert values(bench.run(QUICK), *LOCKS) == pytest.approx(true(bench, *LOCKS), abs=1.5)


@pytest.mark.parametrize("seed", range(5))
@long_ramps
@pytest.mark.campaign(2)
def test_settling_on_the_shipped_bench_holds_the_truth_within_a_tenth(simulate, seed):
    results = simulate("agc", seed=seed).run(QUICK).results
    for name, expected in zip(LOCKS, (632.1, 571.0), strict=True):
        lock = results[name]
        assert lock.holds(expected)
        assert lock.within(0.9 * lock.value, 1.1 * lock.value)
    assert results["recovery"].holds(1)


@long_ramps
def test_lock_time_goes_as_the_logarithm_of_the_step(ideal):
    table = ideal().repeat(QUICK, {"high": ["1.8 nA", "9 nA"]}).table()
    assert list(table["lock_up"]) == pytest.approx([272.2, 632.1 * math.log(10, 5)], abs=1.5)
    assert list(table["lock_down"]) == pytest.approx([245.9, 571.0 * math.log(10, 5)], abs=1.5)


@pytest.mark.parametrize("instruments", ["ideal", "real"])
@long_ramps
def test_a_loop_with_no_limit_cycle_settles_too(simulate, instruments):
    bench = simulate("agc", hysteresis=0, instruments=instruments)
    reach = 0.001 if instruments == "ideal" else 0.07
    assert values(bench.run(QUICK), *LOCKS) == pytest.approx([632.1, 571.0], rel=reach)
    assert bench.run(AgcCycle(timeout=20)).status == "inconclusive"


@long_ramps
def test_an_analog_comparator_eases_into_its_lock_and_the_ramp_is_still_timed(ideal):
    bench = ideal(linear_range=0.05)
    step = bench.run(AgcSettling(interval=10))
    assert values(step, *LOCKS) == pytest.approx([632.1, 571.0], abs=1)
    recovery = Agc.true_results(bench.truth, step.settings)["recovery"]
    assert values(step, "recovery") == pytest.approx([recovery], abs=2e-4)


def test_a_timeout_ends_the_wait_and_keeps_the_points(ideal):
    step = ideal().run(AgcSettling(timeout=100, interval=5))
    assert (step.status, step.results) == ("inconclusive", {})
    assert "timeout" in step.message
    assert 100 <= step.points["since_step"].iloc[-1] < 106
    assert step.figure()


@long_ramps
def test_a_gain_at_its_rail_is_no_lock(ideal):
    # 20 mV below the upper rail, the gain can fall only 1.7 times.
    step = ideal(pins={"vb": "1.38 V"}).run(AgcSettling(timeout=1000, interval=10))
    assert (step.status, step.results) == ("inconclusive", {})


@pytest.mark.parametrize("procedure", [QUICK, AgcPredict(), AgcLeak(), AgcScaling()])
def test_a_dead_output_fails_at_once(simulate, procedure):
    step = simulate("agc", pins={"vdd": "1.5 V"}).run(procedure)
    assert step.status == "fail"
    assert "no current" in step.message
    assert step._view.record.bench_time < 2


def test_an_output_that_jumps_between_every_two_readings_has_settled(simulate):
    bench = simulate("agc", seed=62, die=62, conditions="lab")
    step = bench.run(AgcPredict())
    assert step.status == "pass"
    assert step.results["predicted_lock_up"].value > 0


@pytest.mark.parametrize(
    ("nanoamperes", "advice"),
    [
        (lambda t: 4.5 * np.exp(-t / 300), "Check rst"),
        (lambda t: 4.5 * np.exp(t / 300), "a bias that drifts"),
        (lambda t: 4.5 + np.exp(-t / 8), "Let the chip stand"),
        (lambda t: 4.5 + np.array([0, 0.1, 0.05, 0.2, 0]), "noise"),
    ],
)
def test_advice_follows_what_the_output_did_in_reset(nanoamperes, advice):
    times = np.array([3.4, 6.6, 13.0, 25.8, 30.0])
    facts = {"stopped": "unsettled", "in_reset": np.c_[times, 1e-9 * nanoamperes(times)].tolist()}
    message = loop.trouble(SimpleNamespace(facts=facts, levels={"iref": 0.9e-9})).message
    assert advice in message
    assert ("rst" in message) == ("rst" in advice)


def test_an_output_that_never_stands_still_is_described(ideal):
    step = ideal(c_dpi="1 nF").run(AgcPredict())
    assert step.status == "inconclusive"
    assert "ever more slowly" in step.message


@long_ramps
def test_progress_moves_during_a_ramp(tmp_path):
    target, shares = Target.resolve("sim:agc"), []
    requests = requests_from(["agc-settling"], {"interval": 15}, target.chip)
    listener = Listener()
    listener.progress = lambda _, share: shares.append(share)
    Runner(target, requests, listeners=[listener]).carry_out()
    assert (shares[0], shares[-1]) == (0, 1)
    assert np.abs(np.diff(shares)).max() < 0.05


def test_impossible_steps_are_refused(ideal):
    with pytest.raises(Refused, match="high is not above low"):
        AgcPredict(high="0.5 nA")
    bench = ideal()
    steps = (AgcSettling(high=2e-7), AgcPredict(high=4.5))
    for procedure in (*steps, AgcLeak(level=5e-8), AgcScaling(level=6e-8)):
        with pytest.raises(Refused):
            bench.run(procedure)


@pytest.mark.parametrize("die", [None, 1, 2, 3, 4])
@pytest.mark.campaign(2)
def test_prediction_is_quick_and_close(ideal, die):
    bench = ideal(die=die)
    step = bench.run(AgcPredict())
    predicted = values(step, "predicted_lock_up", "predicted_lock_down")
    assert predicted == pytest.approx(true(bench, *LOCKS), rel=0.003)
    assert step._view.record.bench_time < 120
    assert "predictions" in step.message


@pytest.mark.parametrize("die", range(1, 7))
@long_ramps
@pytest.mark.campaign(3)
def test_prediction_allows_for_the_meters_offset(simulate, die):
    bench = simulate("agc", die=die)
    results = bench.run(AgcPredict()).results
    for name in LOCKS:
        lock = results[f"predicted_{name}"]
        assert lock.holds(bench.truth[name])
        assert lock.reach < 0.03 * lock.value


def test_prediction_of_a_quick_loop_and_another_step(ideal):
    step = ideal(conductance=10 * 3.8699e-15).run(AgcPredict(high="1.8 nA"))
    assert values(step, *step.results) == pytest.approx([27.22, 24.59], rel=0.003)


@pytest.mark.parametrize(
    ("sim", "advice"),
    [
        ({"conductance": 1e-12}, "too quick"),
        ({"pins": {"rst": "high"}}, "hardly moved"),
        ({"pins": {"vb": "1.397 V"}}, "not exponential"),
    ],
)
def test_no_prediction_from_a_ramp_that_cannot_tell(ideal, sim, advice):
    step = ideal(**sim).run(AgcPredict())
    assert (step.status, step.results) == ("inconclusive", {})
    assert advice in step.message
    assert step.figure()


@long_ramps
def test_leak_follows_from_the_stated_capacitance(ideal):
    bench = ideal()
    for capacitance in (1, 2):
        step = bench.run(AgcLeak(capacitance=f"{capacitance} pF"))
        leaks = np.array(values(step, "leak_up", "leak_down")) * 1e18 / capacitance
        assert leaks == pytest.approx([94.0, 104.1], rel=0.005)
    assert "stated" in step.message


@long_ramps
def test_scaling_keeps_ratios(ideal, simulate):
    step = ideal().run(AgcScaling())
    assert values(step, "ratio", "ratio_change") == pytest.approx([2, 0], abs=1e-3)
    results = simulate("agc").run(AgcScaling(factor=3)).results
    assert results["ratio"].holds(3)
    assert results["ratio_change"].holds(0)
    assert ideal().run(AgcScaling(level="0.9 nA")).status == "inconclusive"


def test_limit_cycle(simulate):
    period, duty, vds = values(simulate("agc").run(AgcCycle()), "period", "duty", "vds_settled")
    assert period == pytest.approx(1.495, rel=0.001)
    assert duty == pytest.approx(0.525, abs=0.003)
    assert vds == pytest.approx(1.3e-3, rel=0.03)


@long_ramps
def test_the_shipped_plan_passes_and_draws_every_step():
    run = run_steps("plan:agc", "sim:agc", settings={"interval": 20}, report=False)
    assert run.status == "pass"
    for step in run.steps[:5]:
        assert step.results.keys() == step._view.procedure.results.keys()
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in step.figure().axes)
