"""std-trajectory and paired-pulse."""

from statistics import NormalDist

import numpy as np
import pytest

from synbench import Refused
from synbench.procedures import PairedPulse, StdTrajectory

DELTA = 2.16e-3
cdf = NormalDist(0, DELTA).cdf


def test_the_trajectory_falls_from_rest_to_the_steady_state(simulate):
    step = simulate(instruments="ideal", tau=0.1).run(StdTrajectory(trains=300, rest=0.8))
    points, first = step.points, cdf(5e-3)
    second = first * cdf(5e-3 - 2e-3 * np.exp(-0.1)) + (1 - first) * first
    assert points.time.to_numpy() == pytest.approx(np.arange(40) / 100)
    assert points.p[:2].to_numpy() == pytest.approx([first, second], abs=0.05)
    assert step.results["p_late"].value == pytest.approx(0.3215, abs=0.012)
    assert len(list((step.folder / "raw").iterdir())) > 1


def test_a_rest_longer_than_a_capture_is_kept(simulate):
    step = simulate(tau=20).run(StdTrajectory(length=10, trains=20, rest=200, drive=0))
    assert len(list((step.folder / "raw").glob("0*"))) == 20
    assert step.points.passed[0] >= 4


@pytest.mark.parametrize(
    ("dv", "df", "word"),
    [(3e-3, 0, "depression"), (0, 2e-3, "facilitation"), (2e-3, 3e-3, "facil")],
)
def test_pairs_tell_facilitation_from_depression(simulate, dv, df, word):
    bench = simulate(instruments="ideal", dv=dv, df=df, tau=0.05)
    step = bench.run(PairedPulse(interval=0.01, rest=0.3))
    lift, drop = df * np.exp(-0.2), dv * np.exp(-0.2)
    assert step.status == "pass"
    assert step.message.startswith(word)
    for name, true in {
        "ratio": cdf(lift) + cdf(lift - drop),
        "ratio_after_failure": 2 * cdf(lift),
    }.items():
        assert step.results[name].value == pytest.approx(true, abs=2 * step.results[name].reach)


def test_pairs_that_show_neither_are_inconclusive(simulate):
    step = simulate(dv=0).run(PairedPulse(pairs=100, rest=0.05))
    assert step.status == "inconclusive"
    assert step.results["ratio"].holds(1)


@pytest.mark.parametrize(
    ("procedure", "cause"),
    [
        (PairedPulse(interval="150 us"), "gap"),
        (StdTrajectory(rate=1, length=500), "one trial lasts"),
        (StdTrajectory(length=1000, trains=100_000), "more than"),
    ],
)
def test_impossible_trials_are_refused(simulate, procedure, cause):
    with pytest.raises(Refused, match=cause):
        simulate().run(procedure)
