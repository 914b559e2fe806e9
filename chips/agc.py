"""The homeostatic gain control loop of Rovere et al. (2014). All limits are assumed."""

from synbench.chips.chip import Bound, Chip, PinSpec

_HIGH, _LOW = Bound(2.0), Bound(-0.3)

AGC = Chip(
    name="agc",
    title="Homeostatic gain control (Rovere et al. 2014)",
    specs=(
        PinSpec(
            "vdd",
            "level",
            "V",
            "supply",
            _HIGH,
            _LOW,
            nominal=1.8,
            compliance=2e-3,
            expect=(0, 1e-6),
        ),
        PinSpec("vb", "level", "V", "gain control level after a reset", _HIGH, _LOW, nominal=1.2),
        PinSpec("itau", "level", "A", "filter bias", Bound(1e-8), nominal=5e-12, compliance=1.8),
        PinSpec(
            "iref",
            "level",
            "A",
            "target output",
            Bound(1e-7),
            nominal=9e-10,
            tolerance=2e-10,
            compliance=1.8,
            continuity=1e-7,
        ),
        PinSpec(
            "iin",
            "level",
            "A",
            "input",
            Bound(1e-7),
            nominal=9e-10,
            tolerance=2e-10,
            compliance=1.8,
            continuity=1e-7,
        ),
        PinSpec(
            "isyn",
            "level",
            "V",
            "output, held at a voltage while its current is read",
            _HIGH,
            nominal=0.9,
            compliance=1e-6,
            continuity=1e-6,
        ),
        PinSpec("rst", "logic", "V", "reset, active high", _HIGH, _LOW),
        PinSpec("sw", "output", "V", "high while the gain falls", Bound(of="vdd")),
    ),
    rails=("vdd",),
)
