import re
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest

import synbench
from synbench import interleave
from synbench.analysis import block_mean, check_form, fit_hum, mean

MANUAL = Path(__file__).parents[2] / "docs" / "conditions.md"


def test_the_manuals_procedure_takes_off_the_leakage_and_shows_its_checks(tmp_path):
    names = {}
    exec(re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[-1], names)
    found = []
    for leakage in (0, 2e-9):
        sim = {"pad_leakage": leakage, "instruments": "ideal"}
        with synbench.open_bench(
            "sim:mosfet", sim=sim, out=mkdtemp(dir=tmp_path), report=leakage > 0
        ) as bench:
            found.append(step := bench.run(names["DrainCurrent"]()))
    assert step.status == "pass"
    assert step.results["current"].value == pytest.approx(found[0].results["current"].value, 0.01)
    assert [check["name"] for check in step.checks] == ["settling", "form"]
    assert len(step.checks[1]["residuals"]["values"]) == 24
    (report,) = (each.read_text("utf-8") for each in tmp_path.rglob("report.html"))
    assert report.count("<circle") == 24
    assert "It assumes that the meter" in report


def test_a_check_that_fails_makes_a_pass_inconclusive():
    outcome = synbench.Outcome(checks=[synbench.Check("hum", False, "It hums.")])
    assert (outcome.status, outcome.message) == ("inconclusive", "It hums.")


@pytest.mark.parametrize("passes", [1, 2, 3, 4])
def test_a_drift_does_not_tilt_interleaved_levels(passes):
    order = np.array(interleave(range(21), passes))
    assert np.bincount(order).tolist() == [passes] * 21
    tilt = 20 * np.polyfit(order, np.linspace(0, 1, len(order)), 1)[0]
    assert abs(tilt) < (0.1 if passes % 2 else 1e-9)


def test_the_reference_comes_around_each_pass():
    assert interleave([0.3, 0.4, 0.5], reference=0) == [0, 0.5, 0.4, 0.3, 0, 0.3, 0.4, 0.5, 0]
    with pytest.raises(synbench.Refused, match="one or more"):
        interleave([1], passes=0)
    with pytest.raises(synbench.Refused, match="Give a list"):
        interleave("0V:1V:0.1V")


def test_blocks_allow_for_slow_noise_and_a_plain_mean_does_not():
    series = np.repeat(np.random.default_rng(0).standard_normal((200, 24)), 10, axis=1)
    assert np.mean([block_mean(each).holds(0) for each in series]) > 0.9
    assert np.mean([mean(each).holds(0) for each in series]) < 0.6


def test_a_bend_fails_the_form_and_noise_does_not():
    x, noise = np.linspace(-1, 1, 40), np.random.default_rng(0).standard_normal((100, 40))
    assert sum(check_form(x, each).passed for each in noise) >= 97
    assert not check_form(x, noise[0] + 8 * x**2).passed
    assert check_form(x, noise[0] + 8 * x**2, harmless=10).passed


def test_hum_is_carried_across_a_gap_and_not_found_in_noise():
    times = np.arange(0, 3, 1e-4)
    hum, quiet = 0.02 * np.sin(2 * np.pi * 59.96 * times), (times < 0.05) | (times > 2.8)
    noise = 3e-3 * np.random.default_rng(0).standard_normal(len(times))
    assert np.abs(fit_hum(times[quiet], (hum + noise)[quiet]).at(times) - hum).max() < 1e-3
    assert fit_hum(times, noise).amplitude == 0


def test_a_hum_s_error_is_what_its_fit_leaves_at_the_short_end():
    times, random = np.arange(-0.02, 1, 1e-3) + 5e-4, np.random.default_rng(0)
    times = times[(times < 0) | (times > 0.8)]
    hum = 0.02 * np.sin(2 * np.pi * 50.02 * times)
    fits = [fit_hum(times, hum + random.normal(0, 1e-3, len(times)), [50]) for _ in range(40)]
    worst = np.std([each.at(times) - hum for each in fits], axis=0).max()
    assert np.mean([each.error for each in fits]) == pytest.approx(worst, rel=0.3)


def test_no_cycle_of_hum_is_lost_in_a_long_gap():
    times = np.append(np.arange(-0.02, 0, 1e-3), np.arange(20, 20.15, 1e-3)) + 5e-4
    for frequency in np.linspace(49.95, 50.05, 7):
        found = fit_hum(times, np.sin(2 * np.pi * frequency * times))
        assert found.frequency == pytest.approx(frequency, abs=1e-4)


def test_the_swing_allows_for_a_slope_that_grows_towards_the_floor():
    gate = np.linspace(0, 1, 101)
    drive = (0.73 * (gate - 0.7) - 0.02 * gate**2) / 0.02585
    true = 1e-6 * np.logaddexp(0, drive / 2) ** 2
    noise = 1e-13 * np.random.default_rng(0).standard_normal(101)
    steepest = np.min(np.diff(gate) / np.diff(np.log10(true)))
    assert synbench.analysis.fit_subthreshold(gate, true + noise).swing.holds(steepest)
