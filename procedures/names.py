"""Names of results that belong to one value of a setting."""

from synbench.core.quantities import format_quantity

_SPELLING = str.maketrans({" ": "", ".": "p", "µ": "u"})


def result_at(quantity: str, value: float, unit: str) -> str:
    """`"peak", 2500, "Hz"` as `peak_2p5khz`, which a plan can use as a key."""
    return f"{quantity}_{format_quantity(value, unit, 8).translate(_SPELLING).lower()}"
