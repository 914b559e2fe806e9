"""The Keysight 34465A multimeter, for DC volts and amps."""

import math

from synbench.core.capabilities import MeterSetup
from synbench.core.errors import InstrumentError
from synbench.core.readings import Range, Reading
from synbench.instruments import scpi
from synbench.instruments.channel import DriverChannel
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Group, Question
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu_ratings import MAINS, Function, nominal, ranges

# Range, step, and accuracy as per cent plus offset.
_VOLTS = ranges(
    (0.1, 0.1e-6, 0.005, 3.5e-6),
    (1, 1e-6, 0.0035, 4e-6),
    (10, 10e-6, 0.003, 40e-6),
    (100, 100e-6, 0.004, 600e-6),
    reach=1.2,
)
_AMPS = ranges(
    (1e-6, 1e-12, 0.05, 50e-12),
    (1e-5, 10e-12, 0.05, 200e-12),
    (1e-4, 100e-12, 0.05, 1e-9),
    (1e-3, 1e-9, 0.05, 50e-9),
    (1e-2, 10e-9, 0.05, 2e-6),
    (0.1, 100e-9, 0.05, 5e-6),
    (1, 1e-6, 0.08, 100e-6),
    reach=1.2,
)
_CYCLES = (0.02, 0.06, 0.2, 1.0, 10.0, 100.0)
_PLAIN_READINGS = Group(
    "readings",
    (
        ScpiSetting(":FORM:DATA", "ASC", adds=True),  # Its digits follow in the reply.
        ScpiSetting(":TRIG:SOUR", "IMM"),
        ScpiSetting(":TRIG:COUN", 1),
        ScpiSetting(":TRIG:DEL:AUTO", True),
        ScpiSetting(":SAMP:COUN", 1),
        ScpiSetting(":SENS:VOLT:DC:IMP:AUTO", True),  # Over 10 GΩ up to 10 V, in place of 10 MΩ.
        ScpiSetting(":SENS:CURR:DC:TERM", 3),
        ScpiSetting(":SENS:CURR:SWIT:MODE", "CONT"),  # Or a change of range opens the circuit.
    ),
)


class Keysight34465AInput(DriverChannel):
    def voltage_meter_range(self, span: float) -> Range:
        return self._smallest(_VOLTS, span, "V")

    def current_meter_range(self, span: float) -> Range:
        return self._smallest(_AMPS, span, "A")

    def read_voltage(self, setup: MeterSetup) -> Reading:
        return self._read("VOLT", self.voltage_meter_range(setup.span), setup.integration, 1)

    def read_current(self, setup: MeterSetup) -> Reading:
        """Positive out of its 3 A input and into the chip, as an SMU has it."""
        return self._read("CURR", self.current_meter_range(setup.span), setup.integration, -1)

    def _read(self, function: Function, used: Range, seconds: float, sign: int) -> Reading:
        self._check_positive(seconds, "an integration time")
        wanted = max(seconds * MAINS, _CYCLES[0])
        cycles = min(_CYCLES, key=lambda each: abs(math.log(each / wanted)))
        sense = f":SENS:{function}:DC"
        settings = (
            ScpiSetting(":SENS:FUNC", f'"{function}"'),
            ScpiSetting(f"{sense}:RANG", nominal(used)),
            ScpiSetting(f"{sense}:NPLC", cycles),
            ScpiSetting(f"{sense}:ZERO:AUTO", True),
            ScpiSetting(f"{sense}:NULL:STAT", False),
            ScpiSetting(":CALC:SCAL:STAT", False),
        )
        # With each reading, since one key on its panel makes it read something else.
        is_same = Question(":SENS:FUNC?", lambda reply: reply == f'"{function}"')
        read = Question(":READ?", scpi.measured, 3 * cycles / MAINS)

        def once() -> Reading:
            if not self.driver.is_configured(_PLAIN_READINGS.name, _PLAIN_READINGS.settings):
                self.link.write(":ABOR")  # It may be waiting for a trigger.
            parts = _PLAIN_READINGS, Group("function", settings), is_same, read
            is_right, value = self.driver.exchange(*parts)
            if not is_right:
                self.driver.forget(_PLAIN_READINGS.name, "function")
                raise InstrumentError(
                    f"{self.link} has gone to another function. Leave its keys alone during a run."
                )
            return Reading(sign * value, used.accuracy, "overflow" if math.isnan(value) else "")

        return self._valid_reading(once)


class Keysight34465A(Driver):
    name = "keysight-34465a"
    title = "Keysight 34465A multimeter"
    channels = 1
    identity = r"(Keysight|Agilent).*,344(65|70)A,"
    longest_message = 500

    def make_channel(self, number: int) -> Keysight34465AInput:
        return Keysight34465AInput(self, number)
