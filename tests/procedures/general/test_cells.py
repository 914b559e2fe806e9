"""Cells and calibration, on the neuron array's event port."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import synbench
from synbench import Refused
from synbench.analysis.spike_trains import misplaced, stuck_line
from synbench.config.target import Target, shipped_bench
from synbench.core.spikes import Spikes
from synbench.procedures import Calibrate, LoadCalibration, SpikeStatistics, Sweep
from synbench.procedures.cells.over_cells import _mismatch
from synbench.records.die_record import Calibration, DieRecord
from synbench.run.connection import Connection

BENCHMARK = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "arrays.py"))
AIM = {"measure": "spike-statistics.rate", "target": "50 Hz", "knob": "trim"}
QUICK = SpikeStatistics(duration=0.4)


def run(steps, **options):
    return synbench.run_steps(
        steps, "sim:neuron-array", **{"sim": {"die": 4}, "report": False, **options}
    )


@pytest.mark.usefixtures("blank_pictures")
def test_all_cells_are_heard_at_once_and_make_one_entry(cli):
    words = "run spike-statistics --bench sim:neuron-array --sim die=4 --cells all --json"
    done = cli(*words.split())
    (entry,), true = done.json["steps"], np.array(done.json["truth"]["rates"])
    step = synbench.load_run(done.json["folder"]).steps[0]
    assert done.json["bench_time"] < 5
    assert list(step.points["cell"]) == list(range(64))
    assert step.cells["rate"].to_numpy() == pytest.approx(true, rel=0.02)
    spread = true.std(ddof=1) / true.mean()
    assert entry["results"]["rate_mismatch"]["value"] == pytest.approx(spread, rel=0.02)
    assert (step.folder / "spike-statistics.png").exists()
    assert step.to_xarray()["rate"].sizes == {"cell": 64}


def test_any_procedure_runs_on_cells_in_turn():
    sweep = Sweep(pin="i_dc", levels="4pA, 8pA", read="vmem", wait=0.15)
    done = run(sweep, cells="5, 2:3")
    points, taus = done.steps[0].points, np.array(done.summary()["truth"]["taus"])
    assert list(points["cell"]) == [2, 2, 3, 3, 5, 5]
    assert len(set(points["vmem_voltage"].round(3))) == 6
    assert points["vmem_voltage"][1::2].to_numpy() == pytest.approx(8 * taus[[2, 3, 5]], rel=0.5)
    assert done.steps[0].to_xarray()["vmem_voltage"].sizes == {"cell": 3, "i_dc": 2}


@pytest.mark.parametrize(
    ("cells", "words"),
    [("64", "from 0 to 63"), ("0-7", "is no cell"), (" ", "empty"), ("-1", "no cell")],
)
def test_bad_cells_are_refused(cells, words):
    with pytest.raises(Refused, match=words):
        run(QUICK, cells=cells)


def test_the_nominal_die_gives_its_rates_and_times():
    for name, error in BENCHMARK["nominal"]().items():
        assert abs(error) < (0.01 if name.startswith("rate") else 0.03), name


def test_all_neurons_are_calibrated_in_time():
    found = BENCHMARK["calibrated"](5)
    assert found["within"] >= 63
    assert found["passed wrongly"] == 0
    assert found["seconds"] < 30


def test_a_calibration_holds_for_later_steps_and_a_later_run_loads_it():
    first = run([Calibrate(**AIM, using="duration=0.5s"), QUICK], cells="0:3")
    assert first.steps[1].cells["rate"].to_numpy() == pytest.approx([50] * 4, rel=0.03)
    later = run([LoadCalibration(source=str(first.folder)), QUICK], cells="0:3")
    assert later.summary()["truth"]["rates"] == first.summary()["truth"]["rates"]
    assert str(first.folder) in later.steps[0].message
    with pytest.raises(Refused, match="this is neuron-array die"):
        run(LoadCalibration(source=str(first.folder)), die="another")
    real = Target.resolve(shipped_bench("neuron-array"), die="sim-4")
    with pytest.raises(Refused, match="is a simulated run"):
        LoadCalibration(source=str(first.folder)).check(Connection(real, {}).bench)


@pytest.mark.parametrize(("knob", "cells"), [("trim", "1"), ("i_dc", None)])
def test_no_calibration_passes_on_an_inconclusive_measurement(monkeypatch, knob, cells):
    analyze = SpikeStatistics.analyze

    def doubted(self, data):
        return replace(analyze(self, data), status="inconclusive", message="it is distorted.")

    monkeypatch.setattr(SpikeStatistics, "analyze", doubted)
    aim = AIM | {"knob": knob, "tolerance": 0.1, "using": "duration=0.3s"}
    (step,) = run(Calibrate(**aim), cells=cells).steps
    assert step.status == "inconclusive"
    assert "on target, but in doubt" in step.message
    assert "it is distorted." in step.message


def test_the_die_s_record_gives_the_latest_level_of_each_control():
    record = DieRecord.of("neuron-array", "A7", False)
    for levels in ({"trim[0]": 1}, {"trim[0]": 2, "trim[1]": 3}, {"trim[1]": 4}):
        record.add_calibration(
            Calibration(levels=levels, run="r", found="2025-01-01", status="pass")
        )
    record.save()
    assert len(record.calibrations) == 2
    points = run(LoadCalibration(), die="A7").steps[0].points
    assert dict(zip(points["control"], points["level"], strict=True)) == {
        "trim[0]": 2,
        "trim[1]": 4,
    }


def test_a_cell_that_cannot_get_there_is_named():
    done = run(Calibrate(**AIM | {"target": "130 Hz"}, using="duration=0.3s"), cells="0:7")
    step, true = done.steps[0], np.array(done.summary()["truth"]["rates"][:8])
    short = np.flatnonzero(true < 0.97 * 130)
    assert 0 < len(short) < 8
    assert step.status == "fail"
    assert set(short) <= set(step.cells.index[step.cells["status"] == "fail"])
    assert f"cell {short[0]}: rate is" in step.message
    assert "range is spent" in step.message


def test_a_shared_knob_brings_the_cells_mean_to_the_target():
    done = run(Calibrate(**AIM | {"knob": "i_dc", "target": "100 Hz"}), cells="0:7")
    assert done.status == "pass"
    assert np.mean(done.summary()["truth"]["rates"][:8]) == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("share", [0.02, 0.1, 0.4])
def test_lost_and_stray_events_show_in_a_regular_train_and_clean_ones_do_not(share):
    dice = np.random.default_rng(1)
    times = np.cumsum(dice.normal(0.02, 0.0004, 100))
    stray = np.sort(np.append(times, dice.uniform(0, 2, round(100 * share))))
    assert misplaced(Spikes(np.delete(times, dice.choice(np.arange(1, 99), round(100 * share)))))
    assert misplaced(Spikes(stray))
    assert not misplaced(Spikes(times))
    assert not misplaced(Spikes(np.cumsum(dice.exponential(0.02, 100))))


def test_a_stuck_address_line_is_found():
    every = np.arange(64)
    assert (stuck_line(every & ~4, 64), stuck_line(every, 64), stuck_line(every[:5], 64)) == (
        2,
        None,
        None,
    )


@pytest.mark.parametrize("kind", BENCHMARK["FAULTS"])
def test_a_fault_of_the_controller_gives_no_wrong_number(kind):
    assert BENCHMARK["under_fault"](kind, 1)["passed wrongly"] == 0


def test_the_mismatch_of_a_result_that_is_not_log_normal_is_held():
    lots = np.random.default_rng(0).normal(1, 0.2, (200, 64))
    assert np.mean([_mismatch(cells, np.zeros(64)).holds(0.2) for cells in lots]) > 0.92
