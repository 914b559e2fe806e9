import pytest

from synbench.core.errors import Refused
from synbench.sim_backends.options import SimOptions, parse_options


def test_no_pairs_give_the_nominal_die_on_real_instruments():
    assert parse_options("agc", {}, 0) == SimOptions()


def test_pairs_are_read_with_their_units():
    pairs = {"die": "7", "instruments": "Ideal", "dv": "4mV", "tau": 0.1}
    expected = SimOptions(7, 3, True, {"dv": 0.004, "tau": 0.1})
    assert parse_options("stochastic-synapse", pairs, 3) == expected


@pytest.mark.parametrize(
    ("chip", "key", "text", "value"),
    [
        ("agc", "temperature", "330 K", 330),
        ("agc", "conductance", "2fS", 2e-15),
        ("fg-transistor", "rate", "116 kV/s", 116e3),
        ("depressing-synapse", "r_soma", "500 MΩ", 5e8),
        ("depressing-synapse", "qe", "20 fC", 2e-14),
    ],
)
def test_less_common_units(chip, key, text, value):
    assert parse_options(chip, {key: text}, 0).overrides == {key: value}


@pytest.mark.parametrize(
    ("chip", "pairs", "message"),
    [
        ("stochastic-synapse", {"tua": "1 s"}, "--sim: unknown key 'tua'. Did you mean 'tau'"),
        ("stochastic-synapse", {"tau": "2 mV"}, "--sim tau: '2 mV' has the wrong unit"),
        ("stochastic-synapse", {"tau": "0"}, "--sim tau: 0 s is impossible"),
        ("stochastic-synapse", {"delta": "-1mV"}, "--sim delta: -1 mV is impossible"),
        ("agc", {"die": "-1"}, "--sim die: '-1' is no die"),
        ("agc", {"die": 1.5}, "--sim die: 1.5 is no die"),
        ("agc", {"instruments": "good"}, "'ideal' or 'real'"),
        ("agc", {"vos": "50 mV"}, "never change its sign"),
        ("mosfet", {"polarity": "0"}, "1 for an nFET"),
    ],
)
def test_refusals_are_one_clear_line(chip, pairs, message):
    with pytest.raises(Refused, match=message) as refusal:
        parse_options(chip, pairs, 0)
    assert "\n" not in str(refusal.value)


def test_a_negative_seed_is_refused():
    with pytest.raises(Refused, match="--seed"):
        parse_options("agc", {}, -1)
