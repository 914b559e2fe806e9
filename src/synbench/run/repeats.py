"""What a step is repeated over: pin levels and settings, and every combination of them."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import get_origin

from synbench.chips.chip import Chip
from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import parse_quantities
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Procedure
from synbench.procedures.settings import Setting

MOST_STEPS = 500


@dataclass(frozen=True)
class Varied:
    name: str
    is_pin: bool
    unit: str
    values: tuple[object, ...]


def varied_over(over: Mapping[str, object], kind: type[Procedure], chip: Chip) -> list[Varied]:
    """`pins.NAME` and `settings.NAME` tell a pin from a setting of the same name."""
    if not isinstance(over, Mapping) or not over:
        raise Refused("there is nothing to repeat over. Give a pin or a setting, and its values.")
    varied: list[Varied] = []
    for key, given in over.items():
        name, is_pin = resolve_key(key, kind, chip)
        if name in (each.name for each in varied):
            raise Refused(f"{name} is given twice. Remove one.")
        if is_pin:
            refuse_driven([name], kind)
        with located(name):
            varied.append(_of_pin(name, given, chip) if is_pin else _of_setting(name, given, kind))
    if (count := math.prod(len(each.values) for each in varied)) > MOST_STEPS:
        raise Refused(
            f"that makes {count:,} steps, and the most is {MOST_STEPS}. Use fewer values."
        )
    return varied


def combinations(varied: list[Varied]) -> list[list[tuple[Varied, object]]]:
    """The first key changes fastest, so each curve of the summary is measured in one go."""
    rows = itertools.product(*(each.values for each in reversed(varied)))
    return [list(zip(varied, reversed(row), strict=True)) for row in rows]


def resolve_key(key: str, kind: type[Procedure], chip: Chip) -> tuple[str, bool]:
    """Its name, and whether it is a pin."""
    pins = [name for name, spec in chip.pins.items() if spec.kind != "output"]
    groups = {"pins": pins, "settings": list(kind.model_fields)}
    group, _, name = str(key).strip().lower().rpartition(".")
    found = [each for each, names in groups.items() if name in names and group in ("", each)]
    if not found:
        raise unknown("pin or setting", str(key), [*groups["settings"], *pins])
    if len(found) > 1:
        raise Refused(f"{name} is both a pin and a setting. Write pins.{name} or settings.{name}.")
    return name, found == ["pins"]


def refuse_driven(pins: Iterable[str], kind: type[Procedure]) -> None:
    for pin in pins:
        if keys := [k for k, field in kind.model_fields.items() if Drives(pin) in field.metadata]:
            raise Refused(
                f"{kind.name} sets {pin} by itself. Use its setting {' or '.join(keys)} instead."
            )


def _of_pin(name: str, given: object, chip: Chip) -> Varied:
    spec = chip.pins[name]
    if spec.kind == "logic":
        words = tuple(str(item).strip().lower() for item in _items(given))
        if set(words) <= {"high", "low"}:
            return Varied(name, True, spec.unit, words)
    return Varied(name, True, spec.unit, parse_quantities(given, spec.unit))


def _of_setting(name: str, given: object, kind: type[Procedure]) -> Varied:
    field, unit = kind.model_fields[name], kind.setting(name).unit
    is_quantity = any(isinstance(item, Setting) for item in field.metadata)
    # Where one value of the setting is itself a list, a list holds one such value per step.
    in_lists = get_origin(field.annotation) is tuple and not isinstance(given, str)
    values = parse_quantities(given, unit) if is_quantity and not in_lists else _items(given)
    return Varied(name, False, unit, values)


def _items(given: object) -> tuple[object, ...]:
    if isinstance(given, str):
        given = [item.strip() for item in given.split(",") if item.strip()]
    if not isinstance(given, Iterable):
        return (given,)
    if not (items := tuple(itertools.islice(given, MOST_STEPS + 1))):
        raise Refused("the list is empty. Give at least one value.")
    return items
