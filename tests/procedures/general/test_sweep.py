import pytest

from synbench import Refused
from synbench.procedures import Sweep


def test_two_pins_are_stepped_and_others_read(simulate):
    bench = simulate("agc", instruments="ideal")
    sweep = Sweep(
        pin="iin", levels="1nA:3nA:1nA", outer="rst", outer_levels=[1.7, 1.8],
        read="isyn, vb.voltage", wait="0.1 s",
    )  # fmt: skip
    step = bench.run(sweep)
    assert list(step.points["rst"]) == [1.7] * 3 + [1.8] * 3
    assert list(step.points["isyn_current"]) == pytest.approx([1e-9, 2e-9, 3e-9] * 2, rel=0.01)
    assert list(step.points["vb_voltage"]) == pytest.approx([1.2] * 6, abs=0.002)
    assert [axes.get_ylabel() for axes in step.figure().axes] == [
        "isyn current (nA)",
        "vb voltage (mV)",
    ]


def test_a_reading_in_compliance_is_flagged_and_never_passes(simulate):
    bench = simulate("agc", pins={"rst": "high"}, ig0="200 pA")
    step = bench.run(Sweep(pin="iin", levels="1 nA, 50 nA", read="isyn", wait=0.1))
    assert step.status == "inconclusive"
    assert list(step.points["flag"].fillna("")) == ["", "compliance"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levels": "0V:3V:1V"}, "above its limit"),
        ({"levels": "1nA"}, "levels of vb: .* wrong unit"),
        ({"read": "itau"}, "nothing that reads"),
        ({"read": "isyn.power"}, "unknown quantity"),
        ({"outer": "iin"}, "go together"),
        ({"levels": "0:1:0.0005", "outer": "vdd", "outer_levels": "1:2:0.0005"}, "more than"),
    ],
)
def test_it_is_refused_before_the_first_point(simulate, settings, message):
    bench = simulate("agc")
    with pytest.raises(Refused, match=message):
        bench.run(Sweep(**{"pin": "vb", "levels": "1 V", "read": "isyn"} | settings))
    assert not bench.steps
