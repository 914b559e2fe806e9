"""What a step is repeated over: controls and settings, and every combination of them."""

import itertools
from collections.abc import Iterable, Mapping
from typing import get_origin

from synbench.chips.chip import Chip
from synbench.core.errors import Refused, located, unknown
from synbench.core.wiring import TEMPERATURE
from synbench.procedures.drives import Drives, DrivesNamed
from synbench.procedures.grid import Axis, Grid
from synbench.procedures.procedure import Procedure
from synbench.procedures.settings import Setting

MOST_STEPS = 10_000


def grid_over(over: Mapping[str, object], kind: type[Procedure], chip: Chip) -> Grid:
    """`pins.NAME` and `settings.NAME` tell a pin from a setting of the same name."""
    if not isinstance(over, Mapping) or not over:
        raise Refused("there is nothing to repeat over. Give a pin or a setting, and its values.")
    axes: list[Axis] = []
    for key, given in over.items():
        name, is_control = resolve_key(key, kind, chip)
        if name in (axis.name for axis in axes):
            raise Refused(f"{name} is given twice. Remove one.")
        if is_control:
            refuse_driven([name], kind)
        with located(name):
            axes.append(
                Axis.of_control(name, given, chip) if is_control else _of_setting(name, given, kind)
            )
    if (grid := Grid(axes)).size > MOST_STEPS:
        raise Refused(
            f"that makes {grid.size:,} steps, and the most is {MOST_STEPS:,}. Use fewer values."
        )
    return grid


def resolve_key(key: str, kind: type[Procedure], chip: Chip) -> tuple[str, bool]:
    """Its name, and whether it is a control."""
    pins = [name for name, spec in chip.pins.items() if spec.kind != "output"]
    groups = {"pins": [*pins, *chip.controls], "settings": list(kind.model_fields)}
    group, _, name = str(key).strip().lower().rpartition(".")
    found = [each for each, names in groups.items() if name in names and group in ("", each)]
    if not found and name == TEMPERATURE:
        raise Refused("this bench has no chamber. Add [temperature] to its bench file.")
    if not found:
        raise unknown("pin or setting", str(key), [*groups["settings"], *groups["pins"]])
    # A setting of that name only states what the chamber sets.
    if len(found) > 1 and (name != TEMPERATURE or name in pins):
        raise Refused(f"{name} is both a pin and a setting. Write pins.{name} or settings.{name}.")
    return name, found[0] == "pins"


def refuse_driven(
    pins: Iterable[str], kind: type[Procedure], procedure: Procedure | None = None
) -> None:
    """Only a `procedure` tells which pins its settings name."""
    for pin in pins:
        naming = (key for key, value in procedure or () if _names(value, pin))
        marks = [Drives(pin), *map(DrivesNamed, naming)]
        if keys := [k for k, f in kind.model_fields.items() if any(m in f.metadata for m in marks)]:
            raise Refused(
                f"{kind.name} sets {pin} by itself. Use its setting {' or '.join(keys)} instead."
            )


def _names(value: object, pin: str) -> bool:
    return isinstance(value, str) and value.strip().lower() == pin


def _of_setting(name: str, given: object, kind: type[Procedure]) -> Axis:
    field, unit = kind.model_fields[name], kind.setting(name).unit
    is_quantity = any(isinstance(item, Setting) for item in field.metadata)
    # Where one value of the setting is itself a list, a list holds one such value per step.
    in_lists = get_origin(field.annotation) is tuple and not isinstance(given, str)
    if is_quantity and not in_lists:
        return Axis.of_quantities(name, unit, given)
    return Axis(name, unit, _items(given))


def _items(given: object) -> tuple[object, ...]:
    if isinstance(given, str):
        given = [item.strip() for item in given.split(",") if item.strip()]
    if not isinstance(given, Iterable):
        return (given,)
    if not (items := tuple(itertools.islice(given, MOST_STEPS + 1))):
        raise Refused("the list is empty. Give at least one value.")
    return items
