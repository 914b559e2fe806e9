from functools import partial

import numpy as np
import pytest
from scipy.integrate import solve_ivp

LOW, HIGH = 0.9e-9, 4.5e-9
E_FOLD = 36.931e-3
approx = partial(pytest.approx, abs=0)


@pytest.fixture
def loop(jig):
    return partial(jig, "agc")


def steps(die, high=HIGH):
    return die.set(iin=high).wait(900), die.set(iin=LOW).wait(900)


def test_settling(loop):
    die = loop()
    up, down = steps(die)
    assert up.crossing("isyn", LOW, False) == approx(632.1, abs=1)
    assert down.crossing("isyn", LOW, True) == approx(571.0, abs=1)
    assert up.crossing("isyn", 1.05 * LOW, False) == approx(612.9, abs=1)
    assert down.crossing("isyn", 0.95 * LOW, True) == approx(552.8, abs=1)
    assert up.crossing("sw", 0.9, False) == approx(632.1 + 0.4, abs=0.1)
    assert up.at("isyn", [0, 1, 300, 900]) == approx([LOW, 4.489e-9, 2.096e-9, LOW], rel=0.003)
    assert down.at("isyn", [1, 300, 900]) == approx([0.1805e-9, 0.4193e-9, LOW], rel=0.003)
    expected = {"lock_up": 632.1, "lock_down": 571.0, "leak_up": 94.0e-18, "leak_down": 104.1e-18}
    for key, value in (expected | {"vds_up": 25.6e-3, "vds_down": -25.6e-3}).items():
        assert die.truth(key) == approx(value, rel=1e-3)
    assert up.mean("vdd", 0, 1) == approx(55.6e-9, rel=1e-3)


@pytest.mark.parametrize(
    ("high", "kelvin", "expected"), [(1.8e-9, 300, (272.2, 245.9)), (HIGH, 330, (629.0, 573.5))]
)
def test_other_steps_and_temperatures(loop, high, kelvin, expected):
    up, down = steps(loop(temperature=kelvin), high)
    locks = up.crossing("isyn", LOW, False), down.crossing("isyn", LOW, True)
    assert locks == approx(expected, abs=1)


def test_limit_cycle(loop):
    die = loop().set(iin=HIGH)
    die.wait(700)
    assert die.truth("v") - 1.2 == approx(59.44e-3, abs=1e-4)
    locked = die.wait(300)
    ((start, _, sw),) = locked.signals("sw")
    samples = sw.render(start, 1e-3, 300_000)
    assert np.diff(np.flatnonzero(np.diff(samples) > 0)).mean() == approx(1495, rel=0.01)
    assert locked.mean("sw", 0, 300) / 1.8 == approx(0.525, abs=0.003)
    assert samples.mean() == approx(locked.mean("sw", 0, 300), rel=1e-3)
    ripple = np.log(locked.at("isyn", np.linspace(0, 300, 20_000)) / LOW)
    assert (ripple.min(), ripple.max()) == approx((-1e-3, 1e-3), rel=0.01)


def test_without_hysteresis_the_lock_is_quiet(loop):
    output = loop(hysteresis=0.0).set(iin=HIGH).wait(900)
    assert output.at("isyn", [633, 700.3, 900]) == approx([LOW] * 3, rel=1e-9)


def test_no_input_runs_to_the_rail_and_back(loop):
    die = loop().set(iin=0)
    die.wait(1920)
    assert die.truth("v") > 1.0
    die.wait(2)
    assert die.truth("v") == 1.0
    output = die.set(iin=LOW).wait(3000)
    assert output.at("isyn", np.linspace(0, 1, 500)).max() == approx(202.4e-9, rel=0.003)
    assert output.crossing("isyn", LOW, False) == approx(2127, rel=0.003)


def test_no_reference_runs_to_the_upper_rail(loop):
    die = loop().set(iref=0)
    assert die.wait(5000).mean("sw", 0, 5000) == 1.8
    assert die.truth("v") == approx(1.4)


def test_scaling_is_multiplicative(loop):
    die = loop().set(iin=HIGH)
    before = die.wait(300).at("isyn", 300)
    assert die.set(iin=2 * HIGH).wait(0.1).at("isyn", 0.1) == approx(2 * before, rel=1e-3)


def test_reset_holds_the_gain_and_power_loss_forgets_it(loop):
    die = loop().set(iin=HIGH, rst=1.8)
    held = die.wait(100)
    assert (held.at("isyn", 100)[0], held.mean("sw", 0, 100)) == approx((HIGH, 1.8))
    die.set(rst=0).wait(100)
    assert die.set(vdd=1.5).wait(1).at("isyn", 1) == 0
    assert die.set(vdd=1.8).truth("v") == 1.2


def test_driving_the_output_kills(loop):
    assert loop().set(sw=1.0).model.damage == "sw is an output, and was driven"


def test_agrees_with_the_differential_equations(loop):
    """The filter is a true low-pass here, which trails a ramp by 2e-5."""
    tau, times = 1e-12 * E_FOLD / 5e-12, np.linspace(0, 1, 1000) ** 3 * 30

    def slopes(_, state, high):
        v, isyn = state
        drain = E_FOLD * np.log(2) * (1 if high else -1)
        return 3.8699e-3 * (drain - 1.3e-3), (1.02 * np.exp((1.2 - v) / E_FOLD) - isyn) / tau

    def flips(_, state, high):
        return np.log(1.02) + (1.2 - state[0]) / E_FOLD + (1e-3 if high else -1e-3)

    flips.terminal = True
    start, state, high, isyn, sw = 0.0, [1.2, 1.0], True, [], []
    while start < 30:
        leg = solve_ivp(
            slopes, (start, 30.1), state, "LSODA", dense_output=True, events=flips, args=(high,),
            rtol=1e-9, atol=1e-12,
        )  # fmt: skip
        inside = times[(times >= start) & (times < leg.t[-1])]
        isyn += [leg.sol(time)[1] for time in inside]
        sw += [1.8 * high] * len(inside)
        start, state, high = leg.t[-1], leg.y[:, -1], not high
    output = loop().set(iin=1.02 * LOW).wait(30)
    assert output.at("isyn", times) / LOW == approx(isyn, abs=3e-5)
    assert output.at("sw", times).tolist() == sw


def test_cutting_spans_changes_nothing(loop):
    whole, cut = loop().set(iin=HIGH), loop().set(iin=HIGH)
    whole.wait(1000)
    for part in range(1000):
        cut.set(isyn=0.9 + part % 2 * 0.01).wait(1)  # A change that makes the model plan anew.
    assert cut.truth("v") == approx(whole.truth("v"), abs=1e-9)


def test_spread_of_lock_times(loop):
    lot = [loop(die=number).model.truth() for number in range(2000)]
    for key, expected in {"lock_up": (475, 632, 945), "lock_down": (470, 570, 722)}.items():
        found = np.percentile([die[key] for die in lot], [5, 50, 95])
        assert np.all(np.abs(found / expected - 1) < [0.03, 0.03, 0.06])
    up, _ = steps(loop(die=5, hysteresis=0.0), LOW * 5**0.5)
    assert up.crossing("isyn", LOW * 1.00001, False) == approx(lot[5]["lock_up"] / 2, abs=0.1)


def test_an_analog_comparator_follows_its_differential_equation(loop):
    def comparator(v):
        return np.clip(0.5 + (np.log(1.05) + (1.2 - v) / E_FOLD) / 0.02, 0, 1)

    def slope(_, v):
        return 3.8699e-3 * (E_FOLD * np.log(2) * (2 * comparator(v) - 1) - 1.3e-3)

    times = np.linspace(0, 60, 61)
    v = solve_ivp(slope, (0, 60), [1.2], t_eval=times, rtol=1e-11, atol=1e-12).y[0]
    output = loop(linear_range=0.01).set(iin=1.05 * LOW).wait(60)
    assert output.at("sw", times) == pytest.approx(1.8 * comparator(v), abs=1e-3)
    assert output.at("isyn", times[1:]) == approx(1.05 * LOW * np.exp((1.2 - v[1:]) / E_FOLD), 1e-5)
    assert output.at("sw", [0, 60]) == approx([1.8, 0.525 * 1.8], rel=1e-3)


def test_an_analog_comparator_comes_back_from_a_rail_and_rests_higher_by_m6(loop):
    die = loop(linear_range=0.01, m6=0.02).set(iin=0)
    assert (die.wait(3000).at("sw", 3000), die.truth("v")) == (0, 1.0)
    locked = die.set(iin=LOW).wait(3000)
    assert locked.at("sw", 3000) == approx(1.8 * die.truth("duty") + 0.02, rel=1e-6)


def test_mismatch_in_m4_to_m6_is_drawn_on_request_and_leaves_the_rest_of_the_die(loop):
    plain, full = (loop(die=7, sigma_m4_m6=sigma).model.truth() for sigma in (0, 2e-3))
    assert [plain[f"m{n}"] == full[f"m{n}"] for n in range(1, 7)] == [True] * 3 + [False] * 3
    assert plain["m4"] == plain["m5"] == plain["m6"] == 0
    for level in ("vds_up", "vds_down"):
        assert full[level] - plain[level] == approx(full["m4"] - full["m5"], rel=1e-9)
    assert loop(die=7, sigma_m4_m6=2e-3, m4=0.0).model.truth()["m4"] == 0


def test_one_gain_scales_every_synapse(jig):
    weights = {"vw1": 0.33, "vw2": 0.355, "vw3": 0.38}
    die, off = jig("agc-synapses", die=3), dict.fromkeys(weights, 0.0)

    def alone():
        return np.hstack(
            [die.set(**off | {pin: weights[pin]}).wait(0.1).at("isyn", 0.1) for pin in weights]
        )

    before = alone()
    assert die.set(**weights).wait(2000).at("isyn", 2000) == approx(LOW, rel=2e-3)
    assert alone() == approx(before * LOW / before.sum(), rel=3e-3)
    assert before.sum() > 3 * LOW
