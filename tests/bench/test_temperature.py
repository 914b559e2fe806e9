import re

import pytest

import synbench
from synbench import BenchFault, Refused
from synbench.config.bench_file import bench_file_text, read_bench_file
from synbench.core.quantities import parse_quantities
from synbench.procedures import SubthresholdIv, Sweep

OVEN = """
[instruments.oven]
driver = "python"
factory = "oven.py:connect"

[temperature]
channel = "oven:1"
unit = "°C"
min = "10 °C"
max = "85 °C"
soak = "2 min"
tolerance = "0.3 °C"

[pins]"""
GATE = {"vgs": "0V:0.8V:20mV"}


@pytest.fixture
def oven(bench_file):
    return lambda *changes: bench_file(("[pins]", OVEN), *changes, name="mosfet")


def sent(folder):
    log = (folder / "traffic.log").read_text(encoding="utf-8")
    return re.findall(r"oven:1 +> +((?:set|on|off)\(.*\))", log)


def test_kappa_against_three_temperatures(oven):
    over = {"temperature": "40C,60C,80C", "vds": "0.4V,0.5V"}
    run = synbench.run_steps(
        "subthreshold-iv", oven(), settings=GATE, repeat=over, dry_run=True, report=False
    )
    assert sent(run.folder) == ["set(40.0)", "set(60.0)", "set(80.0)", "off()"]
    table = run.series[0].table()
    assert list(table.temperature) == [313.15] * 2 + [333.15] * 2 + [353.15] * 2
    assert list(table.temperature_measured) == pytest.approx(list(table.temperature), abs=0.1)
    assert list(table.kappa) == pytest.approx([0.7] * 6, rel=0.01)
    assert table.swing[4] / table.swing[0] == pytest.approx(353.15 / 313.15, rel=0.005)
    assert ((table.kappa_low < 0.7) & (table.kappa_high > 0.7)).all()


def test_it_soaks_stays_where_it_is_and_can_be_swept(oven, tmp_path):
    with synbench.open_bench(oven(), dry_run=True, report=False) as bench:
        assert "temperature" not in bench.levels
        with bench.holding({"temperature": "50 °C"}):
            assert bench.clock.now() > 120 + 4 * 60
            assert bench.temperature.read().value == pytest.approx(323.15, abs=0.05)
        assert bench.levels["temperature"] == 323.15
        over = {"temperature": "20 °C:40 °C:20 °C", "vg": [0.3, 0.4]}
        points = bench.run(Sweep(over=over, read="vd, temperature")).points
    assert list(points.temperature_measured) == pytest.approx([293.15] * 2 + [313.15] * 2, abs=0.1)
    assert sent(bench.folder) == ["set(50.0)", "set(20.0)", "set(40.0)", "off()"]


def test_a_thermometer_alone_is_logged_and_cannot_be_set(oven):
    path = oven(('channel = "oven:1"', 'thermometer = "oven:1"'))
    with synbench.open_bench(path, dry_run=True, sim={"room": "310 K"}, report=False) as bench:
        step = bench.run(SubthresholdIv(**GATE))
        with pytest.raises(Refused, match="only a thermometer"):
            bench.set({"temperature": "40 °C"})
    assert step._view.data().temperature.holds(310)
    assert step.results["kappa"].value == pytest.approx(0.7, rel=0.01)
    assert sent(bench.folder) == []


def test_a_chamber_that_does_not_get_there_ends_the_run(oven):
    path = oven(('soak = "2 min"', 'timeout = "10 s"'))
    with pytest.raises(BenchFault, match=r"set to 80 °C .* after 10 s"):
        synbench.open_bench(path, dry_run=True, pins={"temperature": "80C"}, report=False)


@pytest.mark.parametrize(
    ("change", "levels", "message"),
    [
        (("", ""), "40, 60", r"-233.15 °C \(40 K\) is outside its limits. Keep it from 10 °C"),
        (("", ""), "40C, 90C", r"90 °C \(363.15 K\) is outside"),
        (("", ""), "100 F", "wrong unit"),
        (('unit = "°C"', ""), "40C", "temperature: 'unit' is missing"),
        (('unit = "°C"', 'unit = "F"'), "40C", 'Write "°C" or "K"'),
        (('max = "85 °C"', ""), "40C", "needs limits"),
        (('"85 °C"', "85"), "40C", "max has no unit"),
        (('channel = "oven:1"', 'channel = "smu:1"'), "40C", "smu is no adapter"),
    ],
)
def test_it_is_refused_before_anything_is_stored(oven, tmp_path, change, levels, message):
    with pytest.raises(Refused, match=message):
        synbench.run_steps(
            "subthreshold-iv", oven(change), repeat={"temperature": levels}, dry_run=True
        )
    assert not (tmp_path / "runs").exists()


def test_its_table_is_written_back_as_it_was_read(oven, tmp_path):
    wiring = read_bench_file(oven())
    (again := tmp_path / "again.toml").write_text(bench_file_text(wiring), encoding="utf-8")
    assert read_bench_file(again) == wiring
    assert wiring.temperature.tolerance == 0.3


@pytest.mark.parametrize("typed", ["-10°C:10°C:10°C", "-10 ℃, 0 degC, 10 C", "263.15K:10ºC:10K"])
def test_celsius_however_it_is_typed(typed):
    assert parse_quantities(typed, "K") == (263.15, 273.15, 283.15)
