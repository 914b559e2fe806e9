"""The simulated instruments, by the name of their driver in a bench file."""

from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.keithley_2400 import Keithley2400
from synbench.sim_backends.instruments.keysight_b2900 import KeysightB2900
from synbench.sim_backends.instruments.keysight_e36312a import KeysightE36312A

SIMULATORS: dict[str, type[SimulatedInstrument]] = {
    "keithley-2400": Keithley2400,
    "keysight-b2900": KeysightB2900,
    "keysight-e36312a": KeysightE36312A,
}
