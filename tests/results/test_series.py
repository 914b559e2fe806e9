from typing import Annotated

import numpy as np
import pandas as pd
import pytest

import synbench
from synbench import Estimate, Outcome, Procedure, Setting
from synbench.config.chip_file import CHIPS
from synbench.procedures import StdSweep
from synbench.procedures.drawing import wants_log
from synbench.run.requests import Request

pytestmark = pytest.mark.usefixtures("gauge_bench")


class Echo(Procedure):
    name = "echo"
    columns = {"y": ""}
    vb: Annotated[float, Setting("V", "named like a pin")] = 0.0

    def acquire(self, bench, log):
        log.add(y=1)

    def analyze(self, data):
        return Outcome(results={"vb": Estimate.around(2 * self.vb, 0.1, "V")})


def test_every_combination_is_a_step_a_row_and_a_point(measure, plan):
    path = plan('repeat = { gain = [1, 10, 100], vb = "1V:1.2V:0.2V" }')
    run = synbench.load_run(measure("gauge", path, path).folder)
    assert [len(series.steps) for series in run.series] == [6, 6]
    series = run.series[0]
    assert series.steps[1].label == "gauge (gain = 10, vb = 1 V)"
    table = series.table()
    assert list(table) == ["gain", "vb", "status", "level", "level_low", "level_high"]
    assert list(table.level) == pytest.approx([1, 10, 100, 1.2, 12, 120])
    assert table.attrs["units"]["vb"] == "V"

    figure = series.figure()
    [axes] = figure.axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["vb = 1 V", "vb = 1.2 V"]
    line, _, [bars] = axes.containers[1]
    assert list(line.get_ydata()) == pytest.approx([1.2, 12, 120])
    assert bars.get_segments()[0][:, 1] == pytest.approx([1.19, 1.21])


def test_the_summary_is_stored_and_reported(measure, plan):
    run = measure(plan('repeat.mode = ["good", "silent"]'), report=True)
    table = pd.read_csv(run.folder / "01-gauge-series.csv")
    assert list(table["mode"]) == ["good", "silent"]
    assert list(table.level.isna()) == [False, True]
    assert (run.folder / "01-gauge-series.pdf").read_bytes().startswith(b"%PDF")
    assert 'alt="Plot of gauge over mode"' in run.report.read_text(encoding="utf-8")


def test_from_python_with_a_name_that_is_a_pin_a_setting_and_a_result(simulate):
    bench = simulate("agc")
    with pytest.raises(synbench.Refused, match=r"Write pins\.vb or settings\.vb"):
        bench.repeat(Echo(), {"vb": [1, 2]})
    series = bench.repeat(Echo(), {"settings.vb": np.array([1, 2])}, limits={"vb": (None, "3 V")})
    table = series.table()
    assert table[["set_vb", "vb", "status"]].values.tolist() == [[1, 2, "pass"], [2, 4, "fail"]]
    assert bench.repeat(Echo(), {"pins.vb": "1V,1.1V"}).steps[1].varied == {"vb": 1.1}
    assert bench.pins["vb"].level == 1.2


def test_logic_levels_and_settings_that_are_lists():
    over = {"rates": [["100 Hz", "200 Hz"], 300], "std_enable": ["Low", "high"]}
    requests = Request(StdSweep(spikes=500)).repeated(over, CHIPS["stochastic-synapse"])
    assert [each.procedure.rates for each in requests[:2]] == [(100, 200), (300,)]
    assert [each.pins["std_enable"] for each in requests] == ["low", "low", "high", "high"]
    assert {each.procedure.spikes for each in requests} == {500}


@pytest.mark.parametrize(
    ("values", "log"),
    [
        ([5, 10, 20, 50, 100, 200], True),
        (np.arange(1, 101), False),
        ([0, 1, 10, 100], False),
        ([1, 2, 4], False),
        ([1, 1000], False),
        ([1e-9, np.nan, 1e-8, 1e-7], True),
    ],
)
def test_an_axis_is_logarithmic_where_the_data_call_for_it(values, log):
    assert wants_log(values) == log
