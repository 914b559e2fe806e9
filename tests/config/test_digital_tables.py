import copy
import tomllib
from importlib.resources import files

import pytest

from synbench.config.chip_file import parse_chip
from synbench.core.errors import Refused

SHIPPED = tomllib.loads((files("synbench.chips") / "neuron-array.toml").read_text("utf-8"))


def changed(place, **keys):
    """The neuron array, with other keys in one of its tables. None removes a key."""
    tables = copy.deepcopy(SHIPPED)
    section, name = place.split(".")
    entry = tables[section].get(name, {}) | keys
    tables[section][name] = {key: value for key, value in entry.items() if value is not None}
    return parse_chip(tables)


def field(**keys):
    return changed("registers.new", **{"address": 9, "bits": "3:0"} | keys).fields["new"]


def test_each_kind_of_bias_takes_the_nearest_code_within_its_limits():
    falling = field(zero="1 V", step="-50 mV", min="0.42 V")
    assert [falling.code(level) for level in (1.0, 0.76, 0.42)] == [0, 5, 11]
    bumpy = field(table=["0 nA", "3 nA", "2 nA", "9 nA"])
    assert [bumpy.code(level) for level in (1.9e-9, 3.2e-9, 8e-9)] == [2, 1, 3]
    assert field(table=[[12, "8 V"], [4, 0]]).level(5) == 1.0
    i_dc = parse_chip(SHIPPED).fields["i_dc"]
    codes = [divmod(i_dc.code(amps), 256) for amps in (0, 16e-12, 16.1e-12, 524.288e-9)]
    assert codes == [(0, 0), (0, 255), (1, 32), (5, 255)]


@pytest.mark.parametrize(
    "keys",
    [
        {"bits": "0:3"},
        {"bits": "[3:0]"},
        {"bits": " 3 .. 0"},
        {"bits": "3–0"},
        {"address": "0x09"},
        {"address": "9", "BUS": "Config"},
    ],
)
def test_other_spellings_mean_the_same(keys):
    assert field(**keys) == field()


@pytest.mark.parametrize(
    ("place", "keys", "said"),
    [
        ("registers.monitor", {"address": 0}, "i_dc and monitor overlap, at bit 0 of register 0"),
        ("registers.monitor", {"address": 70}, r"monitor and trim\[6\] overlap"),
        ("registers.monitor", {"bits": "16:11"}, "bit 16 does not fit .* which has 16 bits"),
        ("registers.monitor", {"bits": "4:0"}, "can tell only 32 of 64"),
        ("registers.monitor", {"address": None}, "'address' is missing"),
        ("registers.trim", {"address": 65}, r"trim\[63\]: address 128 does not fit"),
        ("registers.trim", {"nominal": 128}, "nominal: 128 does not fit. .* from 0 to 127"),
        ("registers.trim", {"nominal": 1.5}, "whole number"),
        ("registers.trim", {"step": 0.1}, "Write its unit"),
        ("registers.trim", {"bits": "99:0"}, "at most 32 bits"),
        ("registers.i_dc", {"nominal": "1 uA"}, "does not fit. Give a level from 0 A to 524.3 nA"),
        ("registers.i_dc", {"coarse": "9:7"}, "coarse bits overlap"),
        ("registers.i_dc", {"coarse": "9:8"}, "a range for each code"),
        ("registers.i_dc", {"step": "1 pA"}, "Keep one of them"),
        ("registers.i_dc", {"ranges": ["2 nA", "1 nA"]}, "above the one before"),
        ("registers.i_dc", {"min": "60.3 pA", "max": "60.4 pA"}, "no code lies between"),
        ("registers.vdd", {"address": 9, "bits": 0}, "has that name"),
        ("buses.config", {"write": "0 a7"}, "has its data once"),
        ("buses.config", {"write": "0 addr data"}, "is not a frame"),
        ("buses.config", {"read": "1 a6 d16"}, "as wide as in 'write'"),
        ("buses.config", {"read": None}, "Give both, or neither"),
        ("buses.config", {"length": 8}, "unknown key 'length'"),
        ("buses.config", {"pins": {"clock": "sclk"}}, "'data_in' is missing"),
        ("events.spikes", {"request": "out0"}, "out0 has another job"),
        ("events.spikes", {"direction": "in"}, 'with kind = "logic"'),
    ],
)
def test_a_wrong_table_gets_one_line(place, keys, said):
    with pytest.raises(Refused, match=said) as refusal:
        changed(place, **keys)
    assert "\n" not in str(refusal.value)
