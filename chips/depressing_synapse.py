"""The synapses and the network of Kanazawa, Asai and Amemiya (2003). All limits are assumed."""

from synbench.chips.chip import Bound, Chip, PinSpec

_VDD, _PAD = Bound(of="vdd"), Bound(0.3, "vdd")

DEPRESSING_SYNAPSE = Chip(
    name="depressing-synapse",
    title="Diode, depressing and translinear synapses (Kanazawa, Asai and Amemiya 2003)",
    specs=(
        PinSpec("vdd", "level", "V", "supply", Bound(5.5), nominal=5.0, compliance=0.02),
        PinSpec("vbias", "level", "V", "recovery from depression", _VDD, nominal=0.3, span=1.0),
        PinSpec("vge", "level", "V", "leak of the excitatory node", _VDD, nominal=0.3, span=1.0),
        PinSpec("vgi", "level", "V", "leak of the inhibitory node", _VDD, nominal=0.2, span=1.0),
        PinSpec("sel0", "logic", "V", "bit 0 of the synapse that iout and ve show", _PAD),
        PinSpec("sel1", "logic", "V", "bit 1 of the synapse that iout and ve show", _PAD),
        PinSpec("mode", "logic", "V", "high makes the network's synapses conventional", _PAD),
        PinSpec("mask_data", "logic", "V", "next bit of the network's mask", _PAD),
        PinSpec("mask_clock", "logic", "V", "each rise shifts mask_data in", _PAD),
        PinSpec("iin", "pulse", "A", "input of every synapse", Bound(1e-5), nominal=1e-9),
        PinSpec("iout", "output", "A", "output of the selected synapse", Bound(3e-7)),
        PinSpec("ve", "output", "V", "node of the selected synapse", _VDD),
        PinSpec("vi", "output", "V", "inhibitory node of the translinear synapse", _VDD),
        PinSpec("vsoma", "output", "V", "soma of the network", _VDD),
    ),
    rails=("vdd",),
)
