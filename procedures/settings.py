"""A setting is one declaration: its unit, its meaning and its range."""

import math
from dataclasses import dataclass
from typing import Any, get_origin

from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity, parse_quantities, parse_quantity


@dataclass(frozen=True)
class Setting:
    """Annotates a float, an int or a tuple of floats, which then takes text like `"100 us"`."""

    unit: str
    help: str
    low: float = -math.inf
    high: float = math.inf

    def __get_pydantic_core_schema__(self, kind: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        def parse(given: object) -> object:
            if given is None:
                return None
            if get_origin(kind) is tuple:
                return tuple(map(self._within, parse_quantities(given, self.unit)))
            value = self._within(parse_quantity(given, self.unit))
            if kind is int and not value.is_integer():
                raise Refused(f"{given!r} is not a whole number. Round it.")
            return int(value) if kind is int else value

        return core_schema.no_info_before_validator_function(parse, handler(kind))

    def show(self, value: object) -> str:
        if isinstance(value, tuple | list):
            shown = [self.show(item) for item in value]
            return ", ".join(shown if len(shown) <= 4 else [*shown[:2], "…", shown[-1]])
        return (
            format_quantity(value, self.unit, 6) if isinstance(value, int | float) else str(value)
        )

    def _within(self, value: float) -> float:
        if value < self.low:
            raise Refused(f"{self.show(value)} is too small. The least is {self.show(self.low)}.")
        if value > self.high:
            raise Refused(f"{self.show(value)} is too large. The most is {self.show(self.high)}.")
        return value
