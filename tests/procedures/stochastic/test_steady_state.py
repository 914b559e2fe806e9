"""std-sweep and std-correlation. Reference values are from the stationary density, on a grid."""

import numpy as np
import pandas as pd
import pytest

import synbench
from synbench import resume
from synbench.procedures import StdCorrelation, StdSweep, TuningCurve
from synbench.procedures.stochastic import std_sweep
from synbench.procedures.stochastic.spike_counting import SpikeCounter
from synbench.records.step import StepLog

ROWS = [
    (2e-3, 0.1, ".3215 .1838 .1305 .1019 .0839 .0714 .0623 .0554 .0498 .0453", 37.69),
    (4e-3, 0.1, ".1927 .1067 .0748 .0579 .0474 .0403 .0350 .0310 .0279 .0253", 21.73),
    (2e-3, 0.2, ".1838 .1019 .0714 .0554 .0453 .0385 .0335 .0297 .0267 .0242", 20.76),
    (6e-3, 0.2, ".0785 .0423 .0293 .0225 .0184 .0155 .0135 .0119 .0107 .0097", 8.57),
]
SHORT = {"rates": [400, 700, 1000], "spikes": 3000}


def near(estimate, true):
    """Within about four standard errors."""
    return abs(estimate.value - true) < 2 * estimate.reach


def agrees(points, expected):
    return np.all(np.abs(points.p - expected) < points.p_high - points.p_low + 5e-5)


@pytest.mark.parametrize(("dv", "tau", "row", "slope"), ROWS)
@pytest.mark.campaign(1)
def test_reference_rows(simulate, dv, tau, row, slope):
    step = simulate(instruments="ideal", dv=dv, tau=tau).run(StdSweep())
    assert agrees(step.points, np.array(row.split(), float))
    assert near(step.results["slope"], slope)
    assert step.results["slope"].reach < 0.03 * slope
    assert near(step.results["tau"], tau)
    assert near(step.results["dv_over_delta"], dv / 2.16e-3)
    assert "dv" not in step.results


def test_poisson_values(simulate):
    sweep = StdSweep(rates=[100, 500, 1000], train="poisson")
    step = simulate(instruments="ideal", tau=0.1).run(sweep)
    assert agrees(step.points, [0.3118, 0.0834, 0.0452])
    assert near(step.results["tau"], 0.1)
    with np.load(step.folder / "raw/0000.npz") as raw:
        gaps = np.diff(raw["times"][raw["train"] == 0])
    assert gaps.std() == pytest.approx(gaps.mean(), rel=0.1)


def test_a_measured_curve_sets_the_drive_and_gives_dv(simulate):
    bench = simulate(mismatch="-30 mV", instruments="ideal")
    bench.run(TuningCurve(spikes=1000, levels=9))
    step = bench.run(StdSweep(**SHORT))
    assert agrees(step.points, [0.0554, 0.0335, 0.0242])
    assert near(step.results["dv"], 2e-3)


def test_a_split_capture_drops_each_settling(simulate, monkeypatch):
    monkeypatch.setattr(SpikeCounter, "most_spikes", lambda *_: 1500)
    step = simulate(instruments="ideal", tau=0.1).run(StdSweep(rates=[1000]))
    with np.load(step.folder / "raw/0000.npz") as raw:
        assert raw["train"].max() == 9
        assert raw["kept"].sum() == step.points.spikes[0] == 10_000
    assert agrees(step.points, [0.0453])
    assert near(step.results["tau"], 0.1)


def test_the_settling_suffices_for_a_slow_die(direct):
    step = direct(tau=1.0).run(StdSweep(rates=[500], spikes=5000))
    # As p depends on rate·τ, this is the reference die of 100 ms at 5 kHz, or 200 ms at 2.5 kHz.
    fast = direct().run(StdSweep(rates=[2500], spikes=50_000))
    assert step.points.p[0] == pytest.approx(fast.points.p[0], rel=0.05)


def test_facilitation_leaves_the_slope_and_withholds_tau(direct):
    step = direct(df="0.2 mV").run(StdSweep(**SHORT))
    assert step.status == "pass"
    assert set(step.results) == {"slope", "intercept"}
    assert "paired-pulse" in step.message


def test_a_fit_that_finds_nothing_leaves_the_slope(direct):
    step = direct(dv=0).run(StdSweep(drive=0, **SHORT))
    assert step.status == "pass"
    assert set(step.results) == {"slope", "intercept"}
    assert near(step.results["slope"], 0)


def test_a_long_sweep_fits_only_its_start(direct, monkeypatch):
    whole = direct().run(StdSweep(**SHORT)).results
    monkeypatch.setattr(std_sweep, "_MOST_FITTED", 6000)
    start = direct().run(StdSweep(**SHORT)).results
    assert start["slope"].value == whole["slope"].value
    assert start["tau"].reach > whole["tau"].reach


def test_a_resumed_sweep_keeps_its_points_and_stays_right(simulate, monkeypatch):
    add = StepLog.add

    def interrupted(log, **point):
        if log.count == 2:
            raise KeyboardInterrupt
        add(log, **point)

    bench = simulate(instruments="ideal")
    with monkeypatch.context() as patch:
        patch.setattr(StepLog, "add", interrupted)
        with pytest.raises(KeyboardInterrupt):
            bench.run(StdSweep(**SHORT))
    bench.close()
    before = synbench.load_run(bench.folder).steps[0].points
    (step,) = resume(bench.folder, report=False).steps
    assert step.status == "pass"
    pd.testing.assert_frame_equal(step.points[:2], before)
    assert agrees(step.points, [0.0554, 0.0335, 0.0242])
    assert near(step.results["tau"], 0.2)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"rates": [10_000]}, "overlap"),
        ({"rates": [6000], "train": "poisson"}, "overlap"),
        ({"rates": [0.2]}, "too few"),
        ({"drive": 0.6}, "voff"),
        ({"rates": "100Hz:1kHz:10Hz", "spikes": 10**7}, "more than 100,000,000"),
    ],
)
def test_impossible_sweeps_are_refused(simulate, settings, cause):
    with pytest.raises(synbench.Refused, match=cause):
        simulate().run(StdSweep(**settings))


def test_figure_4(simulate):
    step = simulate(instruments="ideal", dv=6e-3).run(StdCorrelation(spikes=40_000, lags=20))
    a = step.points.autocorrelation.to_numpy()
    assert a[:6] == pytest.approx(
        [0.0723, -0.00607, -0.00596, -0.00578, -0.00547, -0.005], abs=7e-4
    )
    assert np.all(a[1:9] < 0)
    assert np.all(a[11:16] > 0)
    assert near(step.results["a1"], -0.00607)
    table = pd.read_csv(step.folder / "spectrum.csv")
    power = np.interp([1, 2, 5, 8, 10, 20], table.frequency, table.power)
    assert power == pytest.approx([0.044, 0.122, 0.551, 2.05, 1.02, 1.08], rel=0.3)
