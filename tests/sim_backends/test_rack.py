import json
from dataclasses import replace

from synbench.core.clock import VirtualClock
from synbench.core.wiring import Channel, InstrumentWiring, PinWiring, Wiring
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack

WIRING = Wiring(
    "stochastic-synapse",
    "test",
    {"rails": InstrumentWiring("keysight-e36312a", "GPIB0::5::INSTR")},
    {"vdd": PinWiring("V", "V", Channel("rails", 1))},
)


def powered(volts=5, wiring=WIRING, **options):
    rack = Rack(wiring, VirtualClock(), SimOptions(**options))
    rack.connect("rails").write(f"VOLT {volts},(@1);:OUTP ON,(@1)\n".encode())
    rack.clock.sleep(1)
    return rack.truth()


def test_truth_has_the_die_and_its_pins_as_plain_json():
    truth = json.loads(json.dumps(powered(ideal=True, overrides={"tau": 0.1})))
    expected = {"damaged": False, "damage": None, "tau": 0.1, "p": 0.5, "pins": {"vdd": 5.0}}
    assert {key: truth[key] for key in expected} == expected


def test_truth_names_the_damage():
    truth = powered(6, ideal=True)
    assert truth["damaged"] is True
    assert truth["damage"] == "vdd reached 6 V, past its limit of 5.5 V"


def test_instrument_errors_follow_seed_and_die_but_mismatch_only_the_die():
    first, reseeded, other = powered(die=1), powered(die=1, seed=1), powered(die=2)
    assert powered(die=1) == first
    assert len({truth["pins"]["vdd"] for truth in (first, reseeded, other)}) == 3
    assert first["delta"] == reseeded["delta"] != other["delta"]


def test_another_instrument_changes_no_ones_errors():
    more = {"spare": InstrumentWiring("keithley-2400", "GPIB0::6::INSTR"), **WIRING.instruments}
    assert powered(wiring=replace(WIRING, instruments=more)) == powered()


def test_a_driver_with_no_simulation_gets_stand_ins():
    wiring = replace(WIRING, instruments={"rails": InstrumentWiring("acme", "GPIB0::5::INSTR")})
    rack = Rack(wiring, VirtualClock(), SimOptions())
    rack.stand_ins[wiring.pins["vdd"].channel].set(1.5)
    assert rack.truth()["pins"]["vdd"] == 1.5
