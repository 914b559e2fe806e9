"""A logic pin that is high stays high while its rail moves, and a bus comes and goes with it."""

from collections.abc import Collection, Mapping

from synbench.bench.digital_pins import LEAST_HIGH, DigitalPin, InterfacePin
from synbench.bench.pin import Pin
from synbench.bench.simple_pins import FixedPin
from synbench.core.quantities import format_quantity


def followers(
    pins: Mapping[str, Pin],
    now: Mapping[str, float],
    then: Mapping[str, float],
    asked: Collection[str],
) -> dict[str, float]:
    """The new levels of the logic pins that were not `asked` for. Refuses if one has to lag."""
    moves = {}
    for name, pin in pins.items():
        if isinstance(pin, InterfacePin) and name not in asked and pin._follows(now, then):
            moves[name] = pin._following(then)
            continue
        if pin.spec.kind != "logic" or not then[name]:
            continue
        chip = pin._supervisor.guard.chip
        before, after = chip.logic_high(name, now), chip.logic_high(name, then)
        if isinstance(pin, DigitalPin | FixedPin) and not pin._wire.follows:
            changes = after > before or then[name] != now[name]
            usual = chip.logic_high(name, {spec.name: spec.nominal for spec in chip.specs})
            if changes and LEAST_HIGH * usual <= then[name] < LEAST_HIGH * after:
                high, rail = (format_quantity(each, "V") for each in (then[name], after))
                pin._cannot(
                    f"is high at {high}, which logic of {rail} may read as low. "
                    "Wire it to a source that can follow its rail"
                )
        elif name not in asked and now[name] >= LEAST_HIGH * before and 0 < after != before:
            moves[name] = min(after, round(now[name] * after / before, 12))
    return moves
