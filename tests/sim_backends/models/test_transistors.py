from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

approx = partial(pytest.approx, abs=0)
SLOPE = 2 * 25.85e-3 / 0.7
AT_1_NA = -0.25 - SLOPE * np.log(np.expm1(np.sqrt(1e-9 / 1.22e-6)))
INJECT = {"vdd": 6, "vg": 5, "vd": 0}


@pytest.fixture
def gate(jig):
    return partial(jig, "fg-transistor")


def test_a_fresh_gate_reads_its_truth(gate):
    die = gate()
    assert die.wait(1).mean("vd", 0, 1) == approx(1.355e-9, rel=1e-3)
    assert die.set(vdd=0, vg=0, vd=0).wait(1).mean("vd", 0, 1) == 0
    assert die.truth("current") == approx(1.355e-9, rel=1e-3)


@pytest.mark.parametrize(
    ("vd", "times"),
    [(0, (37.6e-6, 61.3e-6, 81.7e-6, 141e-6)), (1, (0.0295, 0.0481, 0.0642, 0.111))],
)
def test_injection_times(gate, vd, times):
    output = gate(g=AT_1_NA).set(**INJECT | {"vd": vd}).wait(2 * times[-1])
    found = [output.crossing("vd", level, True) for level in (1e-8, 1e-7, 1e-6, 1e-5)]
    assert found == approx(times, rel=0.004)


@pytest.mark.parametrize(
    ("vd", "vtun", "retention", "seconds"),
    [(0, 0, 1e11, 2e-4), (1.2, 0, 1e11, 1), (5, 15, 1e11, 10), (5, 0, 100, 50), (1.5, 15, 1e11, 2)],
)
def test_agrees_with_the_differential_equation_however_it_is_cut(
    gate, vd, vtun, retention, seconds
):
    def slope(_, g):
        w, oxide = -g - 0.25, np.maximum(vtun - 2.5 - g, 0.1)
        injection = 11_600 * np.log1p(np.exp(w / SLOPE)) ** 2 * np.exp(-w / 0.05 - vd / 0.15)
        tunneling = oxide**2 / 3600 * np.exp(30 - 360 / oxide)
        return tunneling - injection - (g + 1) / retention

    solved = solve_ivp(slope, (0, seconds), [0.0], "LSODA", rtol=1e-10, atol=1e-12).y[0, -1]
    whole, cut = (gate(retention=retention).set(**INJECT | {"vd": vd}, vtun=vtun) for _ in range(2))
    whole.wait(seconds)
    for _ in range(7):
        cut.set(vd=vd, vtun=vtun).wait(seconds / 7, cuts=[seconds / 20])
        cut.set(vd=5, vtun=0)
    assert (whole.truth("g"), cut.truth("g")) == approx((solved, solved), abs=1e-5)


def test_an_open_drain_injects_nothing(gate):
    die = gate()
    del die.levels["vd"]
    die.set(vdd=6, vg=5).wait(1)
    assert die.truth("g") == approx(0, abs=1e-9)


def test_spread_of_gates(gate):
    lot = [gate(die=number).model.truth() for number in range(300)]
    assert np.std(np.log([die["rate"] for die in lot])) == approx(np.log(2), rel=0.15)
    assert np.std([die["g"] for die in lot]) == approx(0.05, rel=0.15)


def drain(die, **levels):
    return die.set(**levels).wait(0).at("vd", 0)[0]


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("number", [None, 4])
def test_mosfet_below_threshold_follows_its_truth(jig, polarity, number):
    die = jig("mosfet", die=number, polarity=polarity, leakage=0.0, early=1e12)
    gates = np.array([0.0, 0.1, 0.2])
    currents = [polarity * drain(die, vg=polarity * vg, vd=polarity) for vg in gates]
    assert currents == approx(die.truth("i0") * 10 ** (gates / die.truth("swing")), rel=0.002)
    assert die.truth("swing") * die.truth("kappa") == approx(59.5e-3, rel=1e-3)


def test_mosfet_above_threshold_has_a_square_law_and_an_early_effect(jig):
    die = jig("mosfet")
    square_law = 1e-6 * (0.7 * 1.0 / (2 * 25.852e-3)) ** 2
    assert drain(die, vg=1.7, vd=2) == approx(square_law * (1 + 2 / 50), rel=1e-4)
    assert drain(die, vd=4) == approx(square_law * (1 + 4 / 50), rel=1e-4)
    assert drain(die, vd=0) == 0
    assert drain(die, vd=0, vs=2) == approx(-square_law * (1 + 2 / 50), rel=1e-4)


def test_mosfet_has_a_leakage_floor_and_sees_only_differences(jig):
    assert drain(jig("mosfet"), vg=-0.5) == approx(100e-15, rel=1e-3)
    pfet = jig("mosfet", polarity=-1)
    grounded = drain(pfet, vg=-0.5, vd=-1)
    assert drain(pfet, vg=2.5, vd=2, vs=3, vb=3) == approx(grounded, rel=1e-9)
