"""A lab's own chips, procedures, models and drivers, from files or installed packages."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points

from synbench.bench.user_code import load_module
from synbench.config.chip_file import CHIPS
from synbench.core.errors import Refused
from synbench.instruments.registry import DRIVERS
from synbench.procedures.registry import PROCEDURES
from synbench.sim_backends.instruments.registry import SIMULATORS
from synbench.sim_backends.models.registry import MODELS

ENTRY_POINTS = "synbench.plugins"

_REGISTRIES = (CHIPS, PROCEDURES, MODELS, DRIVERS, SIMULATORS)


def load_plugins(places: Iterable[str] = ()) -> None:
    """Register what the installed plugins define, and then what these files do."""
    _load_installed()
    for place in places:
        _register(place)


def load_working(places: Iterable[str]) -> None:
    """Like `load_plugins`, but passes over those that cannot be loaded."""
    with suppress(Refused):
        _load_installed()
    for place in places:
        with suppress(Refused):
            _register(place)


@cache
def _load_installed() -> None:
    for entry in entry_points(group=ENTRY_POINTS):
        _register(entry.module)


def _register(place: str) -> None:
    module = load_module(place)
    for registry in _REGISTRIES:
        registry.add_from(module, place)
