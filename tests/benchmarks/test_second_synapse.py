"""A slice of benchmarks/second_synapse_campaign.py."""

import importlib
import re
from pathlib import Path
from types import SimpleNamespace

import pytest

from synbench.config.plugins import load_plugins
from synbench.procedures import StdIdentify, StdSweep, TuningCurve

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


@pytest.fixture
def measure(monkeypatch):
    """Gives the last step on the second model, and its true results."""
    monkeypatch.syspath_prepend(BENCHMARKS)
    load_plugins([str(BENCHMARKS / "second_synapse.py")])
    direct = importlib.import_module("stochastic_direct")

    def run(*procedures, **sim):
        sim["model"] = "second-synapse"
        bench = direct.DirectBench(f"sim:{direct.CHIP}", sim, 0)
        step = [bench.run(procedure) for procedure in procedures][-1]
        return step, direct.model_of(direct.CHIP, sim).true_results(bench.truth, step.settings)

    return run


def test_the_second_model_gives_the_steady_p_of_the_first(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    second = importlib.import_module("second_synapse")
    keys = {key: value for key, (_, value) in second.KEYS.items()}
    die = SimpleNamespace(**keys, tau_effective=0.1, dv_effective=2e-3)
    shares = second.steady_outcomes(die, 5e-3, [100, 1000], 50, 500, 1000).mean((0, 2))
    assert shares == pytest.approx([0.3215, 0.0453], rel=0.01)


def test_the_interval_of_tau_covers_a_recovery_like_tanh(measure):
    step, true = measure(StdSweep(rates=(400, 1000), spikes=40_000), tanh_knee=15e-3)
    assert step.results["tau"].holds(true["tau"])


def test_jumps_of_the_offset_in_a_long_sweep_are_not_taken_for_facilitation(measure):
    step, _ = measure(TuningCurve(levels=11), StdSweep(), hop=0.75e-3, pink=0.3e-3)
    assert "tau" in step.results or "The offset wanders" in step.message, step.message


def test_a_result_says_how_far_a_fault_that_it_cannot_see_may_move_it(measure):
    step, true = measure(StdIdentify(budget=30), ceiling=0.1)
    stated = re.search(r"Δv off by up to (\d+)%, and τ by up to (\d+)%", step.assumed[-1])
    for name, percent in zip(("dv", "tau"), stated.groups(), strict=True):
        assert abs(step.results[name].value / true[name] - 1) < int(percent) / 100 < 1


@pytest.mark.parametrize("fault", [{"boost": 5e-6}, {"enable_shift": 5e-4}, {"slow_share": 0.03}])
def test_the_nulls_keep_a_weak_fault_from_passing_with_a_wrong_tau(measure, fault):
    step, true = measure(StdIdentify(budget=30), **fault)
    assert step.status == "inconclusive" or step.results["tau"].holds(true["tau"])
    assert step.status == "inconclusive" or step.results["tau"].reach > 0.07 * true["tau"]
