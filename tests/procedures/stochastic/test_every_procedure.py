"""What holds for all of this chip's procedures."""

from dataclasses import replace

import pandas as pd
import pytest

import synbench
from synbench import procedures
from synbench.core.errors import CaptureError

DEPRESSED = [
    procedures.StdSweep(rates=[500, 1000], spikes=3000, train="poisson"),
    procedures.StdCorrelation(spikes=1000, lags=5),
    procedures.StdTrajectory(trains=30, length=10, rest=0.5),
    procedures.PairedPulse(pairs=60, rest=0.3),
]
ALL = [
    procedures.FgErase(),
    procedures.FgProgram(),
    procedures.StdIdentify(budget=6),
    procedures.TuningCurve(spikes=300, levels=7),
    *DEPRESSED,
]
each_depressed = pytest.mark.parametrize("procedure", DEPRESSED, ids=lambda each: each.name)


def test_one_seed_gives_one_run_and_storage_gives_it_again(simulate, monkeypatch):
    monkeypatch.setattr("synbench.reports.publishing.publish", lambda run: None)  # It is slow.
    benches = [simulate(die=5, seed=1) for _ in range(2)]
    first, again = ([bench.run(each) for each in ALL] for bench in benches)
    benches[0].close()
    stored = synbench.analyze(benches[0].folder).steps
    for procedure, one, two, analysed in zip(ALL, first, again, stored, strict=True):
        pd.testing.assert_frame_equal(one.points, two.points)
        assert one.results == two.results == analysed.results
        assert {name: e.unit for name, e in one.results.items()} == procedure.results
        assert analysed.figure().axes[0].get_ylabel()


def test_another_seed_gives_other_points(simulate):
    one, two = (simulate(seed=seed).run(DEPRESSED[0]).points for seed in (1, 2))
    assert not one.equals(two)


@each_depressed
def test_a_stuck_die_fails_at_once_and_says_what_to_do(simulate, procedure):
    bench = simulate(die=1)
    step = bench.run(procedure)
    bench.close()
    assert step.status == "fail"
    assert "Run fg-erase and fg-program first" in step.message
    assert synbench.load_run(bench.folder).summary()["bench_time"] < 10


@each_depressed
def test_a_drive_that_passes_nothing_is_inconclusive(simulate, procedure):
    step = simulate().run(procedure.model_copy(update={"drive": -0.02}))
    assert step.status == "inconclusive"
    assert "Change the drive" in step.message
    assert step.figure().axes


def missed_pulse(values):
    values[5000:5400] = 0
    return values


def stunted_pulses(values):
    values[: len(values) // 2] *= 0.4
    return values


def spoil(monkeypatch, pin, change, captures):
    capture, left = synbench.Bench.capture, [None] * captures

    def spoiled(*args, **keywords):
        traces = capture(*args, **keywords)
        if traces and left:
            left.pop()
            traces[pin] = replace(traces[pin], values=change(traces[pin].values.copy()))
        return traces

    monkeypatch.setattr(synbench.Bench, "capture", spoiled)


@pytest.mark.parametrize(
    ("pin", "change", "cause"),
    [
        ("pre", missed_pulse, "the scope saw"),
        ("tran", lambda values: values / 10, "probe ratio"),
        ("tran", stunted_pulses, "do not reach half"),
    ],
)
def test_an_untrustworthy_capture_is_never_counted(simulate, monkeypatch, pin, change, cause):
    bench = simulate()
    spoil(monkeypatch, pin, change, captures=3)
    with pytest.raises(CaptureError, match=cause):
        bench.run(DEPRESSED[0])
    assert bench.steps[0].points.empty
    assert abs(bench.truth["pins"]["vdd"]) < 0.1


def test_one_bad_capture_is_taken_again_and_reported(simulate, monkeypatch):
    bench = simulate()
    spoil(monkeypatch, "pre", missed_pulse, captures=1)
    assert bench.run(DEPRESSED[0]).status == "pass"
    bench.close()
    assert "taken again" in synbench.load_run(bench.folder).summary()["events"][0]
