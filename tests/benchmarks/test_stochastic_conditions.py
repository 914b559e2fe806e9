"""A slice of benchmarks/stochastic_conditions.py, and what each imperfection is reported as."""

import importlib
from pathlib import Path

import pytest

from synbench.procedures import FgProgram, StdCorrelation, StdIdentify, StdSweep, TuningCurve

CURVE = TuningCurve(levels=11)
SWEEP = StdSweep(rates=(400, 1000), spikes=8000)


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("stochastic_conditions")


@pytest.fixture
def direct(campaign):
    return lambda **sim: campaign.DirectBench("sim:stochastic-synapse", sim, 0)


def errors(found):
    """Of each result, in half-widths of its interval on that side."""
    return {
        name: (value - true) / (value - low if true < value else value - high)
        for each in found
        for name, (value, low, high, true) in each["results"].items()
    }


def check(step, name):
    return next(each.found for each in step.checks if each.name == name)


@pytest.mark.parametrize(
    ("row", "procedure"),
    [
        ("slowing recovery", StdIdentify()),
        ("quickening recovery", SWEEP),
        ("hum", CURVE),
        ("hum at 60 Hz, no depression", StdCorrelation(lags=1)),
        ("late tran", SWEEP),
        ("1/f noise", CURVE),
        ("memory", CURVE),
        ("logistic curve", CURVE),
        ("supply shift", FgProgram(target=0.8)),
    ],
    ids=lambda each: getattr(each, "name", each),
)
def test_a_row_passes_within_four_standard_errors(campaign, row, procedure):
    sim = {**campaign.ROWS[row].fixed, **campaign.ROWS[row].sizes}
    found = campaign.run_case(row, [procedure], sim, 0, direct=True)
    assert found[0]["status"] == "pass"
    assert len(errors(found)) >= len(procedure.results) - 1
    assert max(errors(found).values()) < 2, errors(found)


def test_all_conditions_at_once_through_the_instruments(campaign):
    (found,) = campaign.run_case("lab", [StdIdentify()], {"conditions": "lab"}, 0)
    assert (found["status"], found["seconds"] < 60) == ("pass", True)
    assert max(errors([found]).values()) < 2
    for value, low, high, _ in (found["results"][name] for name in ("tau", "dv")):
        assert (high - low) / 2 < 0.12 * value
    assert "| lab | std-identify | 1/1 |" in campaign.table([found])


@pytest.mark.parametrize(("tau", "seconds"), [(0.05, 15), (0.8, 25)])
def test_overtime_is_spent_only_on_a_wide_interval(direct, tau, seconds):
    bench = direct(tau=tau)
    assert bench.run(StdIdentify(budget=15, overtime=10)).status == "pass"
    assert bench.now() == pytest.approx(seconds, abs=2)


def test_the_checks_name_what_is_there_and_nothing_else(direct):
    clean, humming = direct().run(CURVE), direct(input_hum=1e-3, mains=60, logistic=1).run(CURVE)
    assert "no mains hum" in check(clean, "hum")
    assert "is an error function" in check(clean, "shape of the curve")
    assert "60 Hz" in check(humming, "hum")
    assert "50 Hz" not in check(humming, "hum")
    assert "no error function" in check(humming, "shape of the curve")


@pytest.mark.parametrize("sim", [{"relaxation": 0.4e-3}, {"jumps": 0.5e-3}], ids=str)
def test_a_die_that_cannot_hold_its_p_does_not_pass(direct, sim):
    step = direct(mismatch=5e-3, **sim).run(FgProgram())
    assert step.status != "pass"
    assert "cannot be held" in step.message


def test_a_comparator_that_alternates_is_not_taken_for_depression(direct):
    step = direct(dv=0, memory=-0.5e-3).run(StdCorrelation(lags=1, drive=0))
    assert step.status == "inconclusive"
    assert "no sign of depression" in step.message
