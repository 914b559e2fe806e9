"""A lab's own chips, procedures, models and drivers, from files or installed packages."""

import inspect
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from types import ModuleType
from typing import Any

from synbench.bench.user_code import load_module
from synbench.chips.chip import Chip
from synbench.chips.registry import CHIPS
from synbench.config.chip_file import shipped_as_toml
from synbench.core.errors import Refused
from synbench.instruments.driver import Driver
from synbench.instruments.registry import DRIVERS
from synbench.procedures.procedure import Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.sim_backends.chip_model import ChipModel
from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.registry import SIMULATORS
from synbench.sim_backends.models.registry import MODELS

ENTRY_POINTS = "synbench.plugins"

_REGISTRIES: dict[type, dict[str, Any]] = {
    Chip: CHIPS,
    Procedure: PROCEDURES,
    ChipModel: MODELS,
    Driver: DRIVERS,
    SimulatedInstrument: SIMULATORS,
}
_SHIPPED = {kind: dict(registry) for kind, registry in _REGISTRIES.items()}


def load_plugins(places: Iterable[str] = ()) -> None:
    """Register what the installed plugins define, and then what these files do."""
    _load_installed()
    for place in places:
        _register(load_module(place), place)


def load_working(places: Iterable[str]) -> None:
    """Like `load_plugins`, but passes over those that cannot be loaded."""
    with suppress(Refused):
        _load_installed()
    for place in places:
        with suppress(Refused):
            _register(load_module(place), place)


@cache
def _load_installed() -> None:
    for entry in entry_points(group=ENTRY_POINTS):
        _register(load_module(entry.module), entry.module)


def _register(module: ModuleType, place: str) -> None:
    for item in vars(module).values():
        is_class = isinstance(item, type) and "name" in vars(item)
        for kind, registry in _REGISTRIES.items():
            if (is_class and issubclass(item, kind)) or (kind is Chip and isinstance(item, Chip)):
                shipped = _SHIPPED[kind] | (shipped_as_toml() if kind is Chip else {})
                name = item.name.lower()  # As chip and bench files are read.
                if shipped.get(name, item) is not item:
                    raise Refused(f"{place}: synbench has its own {name!r}. Rename yours.")
                if inspect.isabstract(item):
                    missing = ", ".join(sorted(item.__abstractmethods__))
                    raise Refused(f"{place}: {item.__name__} has no {missing}. Define it.")
                registry[name] = item
