from synbench.procedures import FgProgram, StdSweep, TuningCurve

SWEEP = StdSweep(spikes=200, rates=[1000, 2000], rest=0)


def test_a_missed_limit_does_not_withhold_a_measurement(simulate):
    bench = simulate()
    assert bench.run(TuningCurve(spikes=100), limits={"delta": (None, "1 mV")}).status == "fail"
    assert set(bench.run(SWEEP)._view.record.inputs) == {"offset", "delta"}


def test_programming_outdates_a_measured_offset(simulate):
    bench = simulate()
    bench.run(TuningCurve(spikes=100))
    bench.run(FgProgram(target=0.6, tolerance=0.05))
    assert set(bench.run(SWEEP)._view.record.inputs) == {"delta"}
