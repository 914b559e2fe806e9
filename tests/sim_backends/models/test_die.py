"""What holds for every model: mismatch, overrides and damage."""

import math

import numpy as np
import pytest

from synbench.core.errors import Refused
from synbench.sim_backends.models.registry import MODELS


@pytest.mark.parametrize("chip", MODELS)
def test_a_die_depends_on_its_number_alone(jig, chip):
    truth = jig(chip, die=7, seed=1).model.truth()
    assert truth == jig(chip, die=7, seed=2).model.truth()
    assert truth != jig(chip, die=8, seed=1).model.truth()
    assert truth != jig(chip, seed=1).model.truth()


def test_an_override_leaves_the_rest_of_the_die(jig):
    plain = jig("stochastic-synapse", die=3).model.truth()
    assert jig("stochastic-synapse", die=3, tau=0.1).model.truth() == plain | {
        "tau": 0.1,
        "tau_effective": 0.1,
    }


@pytest.mark.parametrize("chip", MODELS)
def test_every_allowed_extreme_gives_finite_outputs(jig, chip):
    model, tried = MODELS[chip], 0
    pin = next(iter(model.pulsed), None)
    for name, parameter in model.hidden.items():
        for value in (parameter.low, parameter.high):
            try:
                die = jig(chip, **{name: value})
            except Refused:
                continue
            output = die.pulse(pin, [0, 1e-3], 1e-5, 1e-7 if pin == "iin" else 5, 0.01)
            response = output.spans[0][2]
            for signal in (*response.voltages.values(), *response.currents.values()):
                assert math.isfinite(signal.mean(0, 0.01) + signal.value(5e-6)), (name, value)
            assert all(np.isfinite(each).all() for each in die.model.truth().values())
            tried += 1
    assert tried > len(model.hidden)


@pytest.mark.parametrize(
    ("chip", "pin", "harmless", "fatal"),
    [
        ("stochastic-synapse", "vdd", 5.79, 5.81),
        ("stochastic-synapse", "vc", 5.79, 5.81),
        ("stochastic-synapse", "vtun", 16.29, 16.31),
        ("stochastic-synapse", "vr", 5.29, 5.31),
        ("stochastic-synapse", "vw", -0.29, -0.31),
        ("stochastic-synapse", "voff", -0.79, -0.81),
        ("stochastic-synapse", "ibias", 1.09e-6, 1.11e-6),
        ("agc", "vdd", 2.29, 2.31),
        ("agc", "iin", 109e-9, 111e-9),
        ("agc", "itau", 10.9e-9, 11.1e-9),
        ("adaptive-synapse", "vwd", 5.59, 5.61),
        ("depressing-synapse", "vbias", 5.59, 5.61),
        ("depressing-synapse", "iin", 10.9e-6, 11.1e-6),
        ("fg-transistor", "vdd", 6.49, 6.51),
        ("fg-transistor", "vg", 2.79, 2.81),
        ("mosfet", "vg", -5.79, -5.81),
    ],
)
def test_a_pin_past_its_limit_kills_the_die_for_good(jig, chip, pin, harmless, fatal):
    die = jig(chip).set(**{pin: harmless})
    assert die.model.damage is None
    die.set(**{pin: fatal}).set(**{pin: harmless})
    assert die.model.damage.startswith(f"{pin} reached")
    response = die.wait(1).spans[0][2]
    assert not response.voltages
    assert not response.currents


def test_limits_follow_the_actual_supply(jig):
    die = jig("stochastic-synapse").set(vdd=0)
    assert die.model.damage == "vicm reached 2 V, past its limit of 0 V with the supply at 0 V"


def test_a_doubled_pulse_kills_only_once_it_is_sent(jig):
    die = jig("stochastic-synapse")
    die.pulse("pre", [], 1e-4, 10.0, 1.0)
    assert die.model.damage is None
    assert not len(die.pulse("pre", [0, 0.1], 1e-4, 10.0, 1.0).rises("tran"))
    assert "pre reached 10 V" in die.model.damage


@pytest.mark.parametrize("chip", ["stochastic-synapse", "fg-transistor"])
def test_tunneling_for_too_long_at_a_stretch_kills(jig, chip):
    die = jig(chip)
    for _ in range(2):
        die.set(vtun=14).wait(60.1)
        die.set(vtun=0)
    assert die.model.damage is None
    die.set(vtun=14).wait(40)
    die.set(vtun=13).wait(30, cuts=[10, 20])
    assert die.model.damage == "vtun stayed above 6 V for more than 60 s"
