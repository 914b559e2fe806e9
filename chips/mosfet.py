"""One MOS transistor of either polarity. All limits are assumed: those of a 5 V process."""

from synbench.chips.chip import Bound, Chip, PinSpec


def _terminal(name: str, role: str, compliance: float) -> PinSpec:
    return PinSpec(name, "level", "V", role, Bound(5.0), Bound(-5.0), compliance=compliance, span=2)


MOSFET = Chip(
    name="mosfet",
    title="MOS transistor, n-channel or p-channel",
    specs=(
        _terminal("vb", "bulk", 1e-3),
        _terminal("vs", "source", 1e-3),
        _terminal("vd", "drain", 1e-3),
        _terminal("vg", "gate", 1e-6),
    ),
)
