"""The simulated instruments, by the name of their driver in a bench file."""

from synbench.core.registry import Registry
from synbench.sim_backends.instruments.base import SimulatedInstrument

SIMULATORS: Registry[type[SimulatedInstrument]] = Registry(
    SimulatedInstrument, "synbench.sim_backends.instruments"
)
