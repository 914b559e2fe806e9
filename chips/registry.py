"""The chips that are described in Python: each module's constants, and those of plugins."""

import pkgutil
from importlib import import_module

from synbench import chips
from synbench.chips.chip import Chip

CHIPS: dict[str, Chip] = {
    item.name: item
    for module in pkgutil.iter_modules(chips.__path__, "synbench.chips.")
    for item in vars(import_module(module.name)).values()
    if isinstance(item, Chip)
}
