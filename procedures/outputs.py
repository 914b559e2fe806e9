"""Which of a chip's outputs a general procedure looks at."""

from collections.abc import Sequence

from synbench.bench.bench import Bench
from synbench.chips.chip import PinSpec
from synbench.core.errors import Refused, unknown
from synbench.core.wiring import OTHER_UNIT


def output_pins(bench: Bench) -> list[str]:
    """But for those of buses and event ports."""
    outputs = (name for name, pin in bench.pins.items() if pin.spec.kind == "output")
    return [name for name in outputs if name not in bench.chip.interface_of]


def pulse_pins(bench: Bench) -> list[str]:
    return [name for name, pin in bench.pins.items() if pin.spec.kind == "pulse"]


def ports(bench: Bench, direction: str) -> list[str]:
    return [name for name, port in bench.chip.events.items() if port.direction == direction]


def chosen(setting: str, given: str, allowed: Sequence[str], *fitting: Sequence[str]) -> str:
    """What was `given` or else, of the first group of `fitting` that has any, its only one."""
    if name := given.strip().lower():
        if name not in allowed:
            raise unknown(setting, name, allowed)
        return name
    found = next(filter(None, fitting), ())
    if len(found) != 1:
        some = f"it could be {' or '.join(found)}" if found else "the chip has none that fits"
        raise Refused(f"no {setting} is named, and {some}. Give --set {setting}=NAME.")
    return found[0]


def unit_read(spec: PinSpec) -> str:
    """A pin that is driven gives the other quantity."""
    return spec.unit if spec.kind == "output" else OTHER_UNIT[spec.unit]
