"""The stochastic synapse of Xu, Horiuchi and Abshire (2007). All limits are assumed."""

from synbench.chips.chip import Bound, Chip, Dose, Interlock, PinSpec

_VDD = Bound(of="vdd")
_LOGIC_LOW = 0.8

STOCHASTIC_SYNAPSE = Chip(
    name="stochastic-synapse",
    title="Stochastic synapse with short-term depression (Xu, Horiuchi and Abshire 2007)",
    specs=(
        PinSpec(
            "vdd",
            "level",
            "V",
            "supply",
            Bound(5.5),
            nominal=5.0,
            compliance=0.02,
            expect=(0, 1e-4),
        ),
        PinSpec(
            "vc",
            "level",
            "V",
            "comparator supply",
            Bound(5.5),
            nominal=5.0,
            compliance=0.01,
            expect=(0, 1e-5),
        ),
        PinSpec("vicm", "level", "V", "input common mode", _VDD, nominal=2.0, compliance=2e-3),
        PinSpec("vr", "level", "V", "sets the recovery time", _VDD, nominal=1.59),
        PinSpec("vw", "level", "V", "sets the depression per spike", _VDD, nominal=0.3),
        PinSpec(
            "ibias",
            "level",
            "A",
            "comparator bias",
            Bound(1e-6),
            nominal=1e-7,
            compliance=5,
            continuity=1e-6,
        ),
        PinSpec(
            "voff",
            "level",
            "V",
            "floating offset between the inputs",
            Bound(0.5),
            Bound(-0.5),
            compliance=1e-5,
            span=0.02,
            floating=True,
            tolerance=1e-4,  # The transition is 2 mV wide.
        ),
        PinSpec("std_enable", "logic", "V", "turns depression on", _VDD),
        PinSpec("pre", "pulse", "V", "input spikes", Bound(0.3, "vdd"), nominal=5.0),
        PinSpec(
            "vtun",
            "level",
            "V",
            "tunneling",
            Bound(16.0),
            compliance=1e-5,
            timed_above=Bound(6.0),
            longest_pulse=60.0,
            continuity=1e-6,
        ),
        PinSpec("tran", "output", "V", "passed spikes", _VDD),
    ),
    rails=("vdd",),
    interlocks=(
        Interlock("vtun", 6.0, {"vc": 5.05, "std_enable": _LOGIC_LOW}),
        Interlock("vc", 5.05, {"std_enable": _LOGIC_LOW}),
    ),
    doses={
        "tunneling": Dose("vtun", Bound(6.0), budget=1000.0),
        "injection": Dose("vc", Bound(5.05), budget=10_000.0),
    },
)
