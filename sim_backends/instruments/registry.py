"""The simulated instruments, by the name of their driver in a bench file."""

from synbench.sim_backends.instruments.base import SimulatedInstrument
from synbench.sim_backends.instruments.keithley_2400 import Keithley2400
from synbench.sim_backends.instruments.keithley_6485 import Keithley6485
from synbench.sim_backends.instruments.keysight_33500b import Keysight33500B
from synbench.sim_backends.instruments.keysight_b2900 import KeysightB2900
from synbench.sim_backends.instruments.keysight_dsox3000 import KeysightDsox3000
from synbench.sim_backends.instruments.keysight_e36312a import KeysightE36312A
from synbench.sim_backends.instruments.rigol_dg1000z import RigolDg1000z
from synbench.sim_backends.instruments.rigol_dp800 import RigolDp800
from synbench.sim_backends.instruments.rigol_ds1000z import RigolDs1000z
from synbench.sim_backends.instruments.tektronix_mdo3000 import TektronixMdo3000

SIMULATORS: dict[str, type[SimulatedInstrument]] = {
    "keithley-2400": Keithley2400,
    "keithley-6485": Keithley6485,
    "keysight-33500b": Keysight33500B,
    "keysight-b2900": KeysightB2900,
    "keysight-dsox3000": KeysightDsox3000,
    "keysight-e36312a": KeysightE36312A,
    "rigol-dg1000z": RigolDg1000z,
    "rigol-dp800": RigolDp800,
    "rigol-ds1000z": RigolDs1000z,
    "tektronix-mdo3000": TektronixMdo3000,
}
