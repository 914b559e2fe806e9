"""What the procedures share to read a scope or a meter while pulses play."""

from dataclasses import replace

import pytest

from synbench.core.errors import CaptureError, Refused
from synbench.core.trains import Burst
from synbench.procedures.captures import Watch, retaken
from synbench.procedures.metering import meter_train, whole_periods
from synbench.procedures.names import result_at

LEAD = Burst(60, 0.05, 1e-4)


@pytest.fixture
def bench(simulate):
    return simulate("adaptive-synapse", instruments="ideal")._bench


def test_a_bad_capture_is_taken_again_but_not_for_ever(bench):
    tries = []

    def take():
        tries.append(bench.clock.now())
        raise CaptureError("holes")

    with pytest.raises(CaptureError, match="holes"):
        retaken(bench, take, rest=30)
    assert [later - tries[0] for later in tries] == pytest.approx([0, 30, 60])


def test_a_trace_that_stays_clipped_is_refused(bench):
    watch, one = Watch(bench, "req", "vmem", 1.0), replace(LEAD, count=1)
    shot = watch.response(one, 2e-5, 0)
    clipped = replace(shot, trace=replace(shot.trace, clipped=True))
    with pytest.raises(CaptureError, match="widest range"):
        watch.fitted(lambda: clipped, 0)


def test_a_scope_that_arms_late_gets_a_longer_train(bench, monkeypatch):
    watch, capture = Watch(bench, "req", "vmem", 1.0), bench.capture
    watch.steady(LEAD, 2, 0.09, 2e-5, 30)

    def late(*words, **options):
        bench.clock.sleep(0.2)
        return capture(*words, **options)

    monkeypatch.setattr(bench, "capture", late)
    assert watch.steady(LEAD, 2, 0.09, 2e-5, 30).trace.values.max() == pytest.approx(0.645, 0.05)


def test_a_reading_that_outlasts_the_train_is_not_used(bench):
    delays = iter([0, 0.6, 0, 0])

    def read():
        bench.clock.sleep(next(delays))
        return bench.pins["iout"].read_current(1e-7, 0.3)

    found = meter_train(bench, "req", LEAD, read, 1, rest=30)
    assert found.values[0] - found.nulls[0] == pytest.approx(-60.97e-12, rel=0.02, abs=0)
    assert not list(delays)


def test_a_train_is_played_out_and_never_overlaps_another(bench):
    req, began = bench.pulse_input("req"), bench.clock.now()
    with pytest.raises(Refused, match="still playing"), req.playing(LEAD):
        req.send(LEAD)
    assert bench.clock.now() - began == pytest.approx(LEAD.duration, abs=0.2)
    req.send(LEAD)


@pytest.mark.parametrize("rate", [20, 623.3, 7000])
def test_an_integration_holds_whole_periods_on_either_mains(rate):
    cycles = 50 * whole_periods(0.02, rate)
    for mains in (50, 60):
        assert cycles / mains * rate == pytest.approx(round(cycles / mains * rate))


def test_result_names_are_plain_keys():
    assert result_at("peak", 2500, "Hz") == "peak_2p5khz"
    assert result_at("gain_after", 1e-4, "s") == "gain_after_100us"
