"""The points of a sweep in any number of dimensions, and the order in which they are visited.

`sweep` takes readings at each of them, and `repeat` runs a procedure.
"""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synbench.bench.control import Control
from synbench.chips.chip import Chip
from synbench.core.quantities import format_quantity, parse_quantities

_ORDER = re.compile(r"\b(and[ -]back|shuffled)\s*$", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    name: str
    unit: str
    values: tuple[Any, ...]
    is_control: bool = False
    """Otherwise it is a setting of the procedure."""
    is_slow: bool = False
    """Like a temperature, which is best brought to each level only once."""
    is_shuffled: bool = False

    @classmethod
    def of_quantities(cls, name: str, unit: str, given: object) -> "Axis":
        """A list or a range, which may end in `and back`, in `shuffled`, or in both."""
        items = list(given) if isinstance(given, list | tuple) else given
        orders = []
        while found := _ORDER.search(_last_text(items)):
            orders.append(found[1].lower())
            rest = found.string[: found.start()].rstrip(", ")
            items = [*items[:-1], *filter(None, [rest])] if isinstance(items, list) else rest
        values = parse_quantities(items, unit)
        back = values[::-1] if set(orders) - {"shuffled"} else ()
        return cls(name, unit, values + back, is_shuffled="shuffled" in orders)

    @classmethod
    def of_control(cls, name: str, given: object, chip: Chip) -> "Axis":
        if other := chip.controls.get(name):
            axis = cls.of_quantities(name, other.unit, given)
            return replace(axis, is_control=True, is_slow=not other.returns)
        spec = chip.pins[name]
        if spec.kind == "logic":
            listed = given.split(",") if isinstance(given, str) else given
            each = listed if isinstance(listed, Iterable) else [listed]
            words = tuple(filter(None, (str(item).strip().lower() for item in each)))
            if words and set(words) <= {"high", "low"}:
                return cls(name, spec.unit, words, is_control=True)
        return replace(cls.of_quantities(name, spec.unit, given), is_control=True)


@dataclass(frozen=True)
class Grid:
    """The first axis changes fastest, so that each curve is measured in one go. Slow ones last."""

    axes: Sequence[Axis]

    @property
    def size(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes)

    def points(self, start: int = 0) -> Iterator[dict[str, Any]]:
        """Each axis's value by its name. The order is always the same, so a sweep can go on."""
        nested = sorted(self.axes, key=lambda axis: axis.is_slow)[::-1]
        shape = [len(axis.values) for axis in nested]
        order, dice = np.arange(self.size).reshape(shape), np.random.default_rng(self.size)
        mixed = [n for n, axis in enumerate(nested) if axis.is_shuffled and not axis.is_slow]
        if mixed:  # Among each other, and afresh at each point of the other axes.
            last = range(-len(mixed), 0)
            moved = np.moveaxis(order, mixed, last)
            flat = dice.permuted(moved.reshape(*moved.shape[: -len(mixed)], -1), axis=-1)
            order = np.moveaxis(flat.reshape(moved.shape), last, mixed)
        for n, axis in enumerate(nested):
            if axis.is_shuffled and axis.is_slow:
                order = dice.permutation(order, axis=n)
        indices = np.unravel_index(order.ravel()[start:], shape)
        places = {axis.name: each for axis, each in zip(nested, indices, strict=True)}
        names = [axis.name for axis in self.axes]
        columns = [map(axis.values.__getitem__, places[axis.name]) for axis in self.axes]
        return (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))


def too_fine(control: Control, levels: Iterable[float]) -> str:
    """What to tell the user if the source gives one level for several that were asked for."""
    asked = set(levels)
    if (made := len(set(map(control.made, asked)))) == len(asked):
        return ""
    step = format_quantity(max(map(control.resolution, asked)), control.unit)
    return (
        f"the source of {control.name} moves in steps of {step}, so it makes only {made} of the "
        f"{len(asked)} levels that were asked for."
    )


def _last_text(given: object) -> str:
    last = given[-1] if isinstance(given, list) and given else given
    return last if isinstance(last, str) else ""
