"""The Keithley 6485 picoammeter."""

import math

from synbench.core.capabilities import MeterSetup
from synbench.core.errors import InstrumentError
from synbench.core.readings import Range, Reading
from synbench.instruments import scpi
from synbench.instruments.channel import DriverChannel
from synbench.instruments.driver import Driver
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import range_setting
from synbench.instruments.smu_ratings import MAINS, ranges

# Range, step, and accuracy as per cent plus offset.
_RANGES = ranges(
    (2e-9, 10e-15, 0.4, 400e-15),
    (2e-8, 100e-15, 0.4, 1e-12),
    (2e-7, 1e-12, 0.2, 10e-12),
    (2e-6, 10e-12, 0.15, 100e-12),
    (2e-5, 100e-12, 0.1, 1e-9),
    (2e-4, 1e-9, 0.1, 10e-9),
    (2e-3, 10e-9, 0.1, 100e-9),
    (2e-2, 100e-9, 0.1, 1e-6),
)
_CYCLES = (0.01, 5.0)
_ZERO_CHECK_BIT = 1 << 9
_PLAIN_READINGS = (
    ScpiSetting(":FORM:DATA", "ASC"),
    ScpiSetting(":FORM:ELEM", "READ,STAT"),
    ScpiSetting(":ARM:SOUR", "IMM"),
    ScpiSetting(":ARM:COUN", 1),
    ScpiSetting(":TRIG:SOUR", "IMM"),
    ScpiSetting(":TRIG:COUN", 1),
    ScpiSetting(":TRIG:DEL", 0),
    ScpiSetting(":SYST:AZER", True),
    ScpiSetting(":AVER", False),
    ScpiSetting(":MED", False),
    ScpiSetting(":CALC:STAT", False),
    ScpiSetting(":CALC2:NULL:STAT", False),
    ScpiSetting(":CURR:RANG:AUTO", False),
)


class Keithley6485Input(DriverChannel):
    def current_meter_range(self, span: float) -> Range:
        return self._smallest(_RANGES, span, "A")

    def read_current(self, setup: MeterSetup) -> Reading:
        """Positive out of its input and into the chip, as an SMU has it: the panel's opposite."""
        used = self.current_meter_range(setup.span)
        self._check_positive(setup.integration, "an integration time")
        cycles = min(max(setup.integration * MAINS, _CYCLES[0]), _CYCLES[1])
        settings = (
            range_setting(":CURR:RANG", used),
            ScpiSetting(":CURR:NPLC", cycles, within=cycles / 20),
            ScpiSetting(":SYST:ZCH", False),  # On after power-up, when it reads its own offset.
        )

        def once() -> Reading:
            if not self.driver.is_configured("readings", _PLAIN_READINGS):
                self.link.write(":ABOR")  # It comes up running, and holds commands back meanwhile.
                self.driver.configure("readings", _PLAIN_READINGS)
            self.driver.configure("range", settings)
            amps, status = self.driver.ask(":READ?", _fields, wait=4 * cycles / MAINS)
            if status & _ZERO_CHECK_BIT:
                self.driver.forget("readings", "range")
                raise InstrumentError(
                    f"{self.link} is in zero check. Leave its ZCHK key alone during a run."
                )
            return Reading(-amps, used.accuracy, "overflow" if math.isnan(amps) else "")

        return self._valid_reading(once)


class Keithley6485(Driver):
    name = "keithley-6485"
    title = "Keithley 6485 picoammeter"
    channels = 1
    identity = r"KEITHLEY.*,MODEL 6485,"

    def make_channel(self, number: int) -> Keithley6485Input:
        return Keithley6485Input(self, number)


def _fields(reply: str) -> tuple[float, int]:
    amps, status = reply.split(",")
    return scpi.measured(amps), scpi.integer(status)
