"""The drivers, by the names that bench files use."""

from synbench.instruments.driver import Driver
from synbench.instruments.keithley_2400 import Keithley2400
from synbench.instruments.keithley_6485 import Keithley6485
from synbench.instruments.keysight_33500b import Keysight33500B
from synbench.instruments.keysight_b2900 import KeysightB2900
from synbench.instruments.keysight_dsox3000 import KeysightDSOX3000
from synbench.instruments.keysight_e36312a import KeysightE36312A
from synbench.instruments.rigol_dg1000z import RigolDG1000Z
from synbench.instruments.rigol_dp800 import RigolDP800
from synbench.instruments.rigol_ds1000z import RigolDS1000Z
from synbench.instruments.tektronix_mdo3000 import TektronixMDO3000

DRIVERS: dict[str, type[Driver]] = {
    driver.name: driver
    for driver in (
        Keysight33500B,
        KeysightDSOX3000,
        KeysightB2900,
        KeysightE36312A,
        Keithley2400,
        Keithley6485,
        RigolDG1000Z,
        RigolDS1000Z,
        RigolDP800,
        TektronixMDO3000,
    )
}
