"""The adaptive synapses of Chicca, Indiveri and Douglas (2003). All limits are assumed."""

from synbench.chips.chip import Bound, Chip, PinSpec

_VDD, _PAD = Bound(of="vdd"), Bound(0.3, "vdd")

ADAPTIVE_SYNAPSE = Chip(
    name="adaptive-synapse",
    title="Two arrays of adaptive synapses (Chicca, Indiveri and Douglas 2003)",
    specs=(
        PinSpec("vdd", "level", "V", "supply", Bound(5.5), nominal=5.0, compliance=0.02),
        PinSpec("vwf", "level", "V", "facilitating weight", _VDD, nominal=0.7, span=1.0),
        PinSpec("vwd", "level", "V", "depressing weight; lower is more", _VDD, nominal=4.19),
        PinSpec("vtf", "level", "V", "facilitating gain; lower is more", _VDD, nominal=4.89),
        PinSpec("vtd", "level", "V", "depressing gain", _VDD, nominal=0.1, span=0.2),
        PinSpec(
            "iout",
            "level",
            "V",
            "output of the addressed synapse, held at a voltage while its current is read",
            _VDD,
            nominal=2.5,
            compliance=1e-5,
        ),
        *(PinSpec(f"row{bit}", "logic", "V", f"bit {bit} of the row", _PAD) for bit in range(5)),
        PinSpec("col", "logic", "V", "low for the small transistors, high for the large", _PAD),
        PinSpec("req", "pulse", "V", "each rise pulses the addressed synapse", _PAD, nominal=5.0),
        PinSpec("ack", "output", "V", "answers req", _VDD),
        PinSpec("vmem", "output", "V", "membrane of the addressed synapse", _VDD),
    ),
    rails=("vdd",),
)
