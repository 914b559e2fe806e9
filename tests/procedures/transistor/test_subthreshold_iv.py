import numpy as np
import pytest

from synbench import Refused
from synbench.procedures import SubthresholdIv


@pytest.mark.parametrize(("sign", "polarity"), [(1, "n"), (-1, "p")])
@pytest.mark.parametrize("die", [1, 2, 3])
@pytest.mark.campaign(2)
def test_kappa_comes_back_within_2_percent(simulate, die, sign, polarity):
    bench = simulate("mosfet", die=die, polarity=sign)
    step = bench.run(SubthresholdIv(polarity=polarity))
    assert step.status == "pass"
    kappa = bench.truth["kappa"]
    assert step.results["kappa"].within(0.98 * kappa, 1.02 * kappa)
    for name in ("swing", "i0"):
        assert step.results[name].value == pytest.approx(bench.truth[name], rel=0.02, abs=0)
    assert not bench.truth["damaged"]


def test_each_reading_is_on_the_finest_range_and_keeps_its_accuracy(simulate):
    points = simulate("mosfet").run(SubthresholdIv(vgs="1V:0V:50mV")).points
    assert points["flag"].isna().all()
    assert points["offset_error"].nunique() >= 3
    assert set(points["offset_error"][points["current"] < 1e-8]) == {100e-12}


def test_kappa_belongs_to_the_temperature_that_is_given(simulate):
    step = simulate("mosfet", temperature=350).run(SubthresholdIv(temperature=350, vgs="0:1:0.02"))
    assert step.results["kappa"].value == pytest.approx(0.7, rel=0.002)


def test_a_stated_temperature_is_taken_as_stated_and_an_assumed_one_is_named(simulate):
    bench, stated = simulate("mosfet"), SubthresholdIv(temperature=300, vgs="0:1:0.02")
    assumed = SubthresholdIv(**SubthresholdIv(vgs="0:1:0.02").model_dump())
    narrow, wide = bench.run(stated), bench.run(assumed)
    assert narrow.results["kappa"].half_width < 0.007 < 0.011 < wide.results["kappa"].half_width
    assert "as stated" in narrow.assumed[0]
    assert "within 5 K" in wide.assumed[0]


def test_readings_in_compliance_are_flagged_and_the_rest_is_fitted(simulate):
    step = simulate("mosfet", i_spec="100uA").run(SubthresholdIv(vgs="0V:1.2V:20mV"))
    assert step.points["flag"].iloc[-1] == "compliance"
    assert step.results["kappa"].value == pytest.approx(0.7, rel=0.02)


@pytest.mark.parametrize(
    ("sim", "vgs", "why"),
    [
        ({}, "0V:0.3V:20mV", "too few decades"),
        ({"leakage": "3uA"}, "0V:0.8V:20mV", "too few decades"),
        ({"polarity": -1}, "0V:1V:20mV", "polarity=p"),
    ],
)
def test_a_sweep_that_cannot_say_is_inconclusive(simulate, sim, vgs, why):
    step = simulate("mosfet", **sim).run(SubthresholdIv(vgs=vgs))
    assert (step.status, step.results) == ("inconclusive", {})
    assert why in step.message


@pytest.mark.parametrize(
    ("settings", "why"),
    [({"vgs": "0V,6V"}, "vg"), ({"vds": 7}, "vd"), ({"gate": "vd"}, "three"), ({"gate": "g"}, "g")],
)
def test_what_cannot_work_is_refused_before_a_point(simulate, settings, why):
    bench = simulate("mosfet")
    with pytest.raises(Refused, match=why):
        bench.run(SubthresholdIv(**settings))
    assert not bench.steps


def test_on_another_chip_by_naming_its_pins(simulate):
    bench = simulate("fg-transistor")
    before = bench.truth["pins"]
    step = bench.run(SubthresholdIv(polarity="p", source="vdd", vgs="0.4V:1.8V:20mV", vds=1))
    # The control gate couples half of its voltage to the floating gate.
    assert step.results["kappa"].value == pytest.approx(0.35, rel=0.02)
    assert bench.truth["pins"] == pytest.approx(before)


def test_the_shipped_plan_passes_and_draws_the_fit_region(cli, tmp_path):
    done = cli("run", "plan:mosfet", "--bench", "sim:mosfet", "--out", "run", "--json")
    assert (done.returncode, done.json["status"]) == (0, "pass")
    folder = tmp_path / "run/01-subthreshold-iv"
    region = np.loadtxt(folder / "fit.csv", delimiter=",", skiprows=1)[:, 0]
    assert 0.15 < region.min() < 0.35 < 0.55 < region.max() < 0.75
    assert (folder / "subthreshold-iv.png").exists()
