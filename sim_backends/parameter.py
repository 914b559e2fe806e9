"""A number that `--sim` may set."""

from dataclasses import dataclass

from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity


@dataclass(frozen=True)
class Parameter:
    """A hidden parameter of a model, which `--sim` may override."""

    unit: str
    nominal: float
    low: float
    high: float
    """With `low`, the values for which the model holds."""
    lab: float | None = None
    """Its value under `--sim conditions=lab`, if it is an imperfection."""


def require_possible(name: str, value: float, parameter: Parameter) -> None:
    if not parameter.low <= value <= parameter.high:
        given, low, high = (
            format_quantity(each, parameter.unit) for each in (value, parameter.low, parameter.high)
        )
        span = f"{low} or more" if parameter.high == float("inf") else f"{low} to {high}"
        raise Refused(f"{name}: {given} is impossible. Give a value from {span}.")
