import numpy as np
import pytest

from synbench import Outcome, Procedure, Refused
from synbench.core.quantities import parse_quantities
from synbench.procedures import Sweep
from synbench.procedures.grid import Axis, Grid
from synbench.procedures.inner import run_inside
from synbench.procedures.registry import PROCEDURES


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("1pA:1nA:1/dec", [1e-12, 1e-11, 1e-10, 1e-9]),
        ("-1 nA : -10 pA : 1 / decade", [-1e-9, -1e-10, -1e-11]),
        ("1nA:4nA:2/dec", [1e-9, 2e-9, 4e-9]),
        ("1A:2A:1A and back", [1, 2, 2, 1]),
        ("1 A, 3 A, And Back", [1, 3, 3, 1]),
        ([1, "3 A", "and back"], [1, 3, 3, 1]),
    ],
)
def test_levels_by_ratio_and_there_and_back(typed, values):
    assert list(Axis.of_quantities("i", "A", typed).values) == values


@pytest.mark.parametrize("typed", ["0A:1nA:5/dec", "-1nA:1nA:5/dec", "1pA:1A:9999/dec", "shuffled"])
def test_levels_that_make_no_sense_are_refused(typed):
    with pytest.raises(Refused):
        Axis.of_quantities("i", "A", typed)


def test_a_ratio_has_both_ends():
    levels = parse_quantities("1pA:1nA:10/dec", "A")
    assert (len(levels), levels[0], levels[10], levels[-1]) == (31, 1e-12, 1e-11, 1e-9)


def test_a_shuffled_grid_has_each_point_once_and_goes_on_where_it_was():
    hot = Axis("t", "K", (300, 310), is_slow=True)
    grid = Grid([hot, *(Axis.of_quantities(name, "", "1:5:1 shuffled") for name in "xy")])
    points = [(each["t"], each["x"], each["y"]) for each in grid.points()]
    assert len(set(points)) == len(points) == 50
    assert [t for t, _, _ in points] == [300] * 25 + [310] * 25
    assert len({y for _, _, y in points[:5]}) > 1
    assert list(grid.points(17)) == list(grid.points())[17:]


def test_a_sweep_follows_the_true_current_on_the_best_range(simulate):
    bench = simulate("mosfet", pins={"vd": 0.5}, instruments="ideal")
    truth = []
    board = bench._runner.connection.rack.board
    for level in np.arange(101) / 100:
        bench.set({"vg": level})
        truth.append(board.model._response.currents["vd"].value(board.now))
    real = simulate("mosfet", pins={"vd": 0.5})
    points = real.run(Sweep(pin="vg", levels="0V:1V:10mV", read="vd")).points.assign(truth=truth)
    assert real._runner.run.record.events == []
    points = points[points.truth > 1e-9]
    meter = real.pins["vd"]._meters["A"]
    best = [meter.range_for(1.01 * each).accuracy.bound(each) for each in points.truth]
    assert (points.vd_current_accuracy <= 1.02 * np.array(best)).all()
    # The gate's own error moves the true current by up to e-fold per 37 mV.
    by_gate = points.truth * real.pins["vg"].accuracy(1).bound(1) / 0.037
    assert (abs(points.vd_current - points.truth) <= best + by_gate).all()


def test_a_range_that_is_right_costs_one_reading(simulate):
    bench = simulate("mosfet", pins={"vd": 0.5, "vg": 0.5})
    drain, times = bench.pins["vd"], []
    for span in (None, None, "10 nA", "100 uA"):
        began, reading = bench.clock.now(), drain.read_current(span)
        times.append(bench.clock.now() - began)
    assert times[1] == pytest.approx(times[2], rel=0.05)
    assert reading.accuracy.offset > 10 * drain.read_current().accuracy.offset


def test_the_record_has_the_levels_that_were_made(simulate):
    bench = simulate("agc")
    step = bench.pins["vdd"].resolution(1.8)
    asked = [1.8 + n * step / 3 for n in range(4)]
    swept = bench.run(Sweep(pin="vdd", levels=asked, read="isyn"))
    assert list(swept.points.vdd) == pytest.approx([1.8, 1.8, 1.8 + step, 1.8 + step], abs=1e-12)
    assert "makes only 2 of the 4 levels" in swept.message
    series = bench.repeat(Sweep(pin="vb", levels=1.2, read="isyn"), {"vdd": asked})
    assert list(series.table().vdd_made) == list(swept.points.vdd)


def test_three_dimensions_there_and_back_as_labelled_arrays(simulate):
    bench = simulate("mosfet")
    over = "vg = 0.5V:0.9V:0.2V and back; vd = 0.1V, 0.5V"
    step = bench.run(Sweep(over=f"{over}; vs=0V", read="vd"))
    current = step.to_xarray().vd_current
    assert dict(current.sizes) == {"visit": 2, "vs": 1, "vd": 2, "vg": 3}
    assert (current.units, current.vg.units) == ("A", "V")
    assert current.sel(visit=1, vd=0.5, vg=0.5).item() == step.points.vd_current.iloc[-1]
    assert step.figure().axes[0].get_title() == "vs = 0 V"


def test_traces_are_stored_and_exported(simulate):
    bench = simulate("depressing-synapse")
    traced = next(name for name, pin in bench.pins.items() if type(pin).__name__ == "WatchedPin")
    step = bench.run(Sweep(pin="vdd", levels=[bench.levels["vdd"]] * 2, read=f"{traced}.trace"))
    data = step.to_xarray()
    assert data[f"{traced}_trace"].dims == ("visit", "vdd", "sample")
    assert np.allclose(data[f"{traced}_trace"].mean("sample"), data[f"{traced}_mean"])


def test_a_procedure_runs_inside_a_step_and_keeps_its_points(simulate):
    class Outer(Procedure):
        name = "outer"
        columns = {"kappa": ""}

        def acquire(self, bench, log):
            for _ in range(2):
                inner = PROCEDURES["subthreshold-iv"](vgs="0V:0.8V:20mV")
                outcome: Outcome = run_inside(inner, bench, log)
                log.add(kappa=outcome.results["kappa"].value)

    step = simulate("mosfet").run(Outer())
    assert list(step.points.kappa) == pytest.approx([0.7, 0.7], rel=0.02)
    kept = sorted(path.parent.name for path in step.folder.glob("*/points.csv"))
    assert kept == ["0001-subthreshold-iv", "0002-subthreshold-iv"]
