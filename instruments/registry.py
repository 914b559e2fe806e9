"""The drivers, by the names that bench files use."""

from synbench.core.registry import Registry
from synbench.instruments.driver import Driver

DRIVERS: Registry[type[Driver]] = Registry(Driver, "synbench.instruments")
