"""Keysight B2900 source-measure units."""

from typing import ClassVar

from synbench.core.capabilities import SourceSetup, SwitchOff
from synbench.core.readings import Range
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Group, Part, Question
from synbench.instruments.keysight_b2900_port import LINES, DataRegister, DigitalLine
from synbench.instruments.link import Link
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import SmuChannel, Sourcing, fields, range_setting
from synbench.instruments.smu_ratings import MAINS, Function, Ratings, ranges

# Range, source step, and accuracy as per cent plus offset. Readings have a tenth of the step.
_VOLTS = (
    (0.2, 1e-6, 0.015, 225e-6),
    (2, 10e-6, 0.02, 350e-6),
    (20, 100e-6, 0.015, 5e-3),
    (200, 1e-3, 0.015, 50e-3),
)
_AMPS = (
    (1e-7, 1e-12, 0.06, 100e-12),
    (1e-6, 10e-12, 0.025, 500e-12),
    (1e-5, 100e-12, 0.025, 1.5e-9),
    (1e-4, 1e-9, 0.02, 25e-9),
    (1e-3, 10e-9, 0.02, 200e-9),
    (1e-2, 100e-9, 0.02, 2.5e-6),
    (0.1, 1e-6, 0.02, 20e-6),
    (1, 10e-6, 0.03, 1.5e-3),
)
_RATINGS = Ratings(
    source={"VOLT": ranges(*_VOLTS, glitch=0.25), "CURR": ranges(*_AMPS)},
    meter={
        "VOLT": ranges(*((size, step / 10, gain, offset) for size, step, gain, offset in _VOLTS)),
        "CURR": ranges(*((size, step / 10, gain, offset) for size, step, gain, offset in _AMPS)),
    },
    lowest_compliance={"VOLT": 0.02, "CURR": 1e-8},
)
_OFF_COMPLIANCE = 100e-6
"""With which it holds 0 V while off, whatever the compliance that was set."""
_FORMAT = (ScpiSetting(":FORM:DATA", "ASC"), ScpiSetting(":FORM:ELEM:SENS", "VOLT,CURR,STAT"))


class KeysightB2900Channel(SmuChannel):
    ratings: ClassVar[dict[str, Ratings]] = {"B29": _RATINGS}
    cycles = (4e-4, 100.0)
    pulse_widths = (50e-6, 1e5)
    compliance_bits = 0b111110  # Compliance, overvoltage, overcurrent, heat.
    overflow_bits = 1 << 13

    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._source, self._sense = f":SOUR{number}", f":SENS{number}"
        self._function = f":SOUR{number}:FUNC:MODE"
        self._initiate, self._last_reading = f":INIT (@{number})", f":FETC? (@{number})"
        self._once = self._one_trigger()
        self._opens = self._discharges = False

    def expect(self, unit: str, setup: SourceSetup) -> None:
        is_delicate = (setup.compliance if unit == "V" else setup.ceiling) < _OFF_COMPLIANCE
        self._opens = setup.open_when_off or is_delicate
        # An open relay would leave the cable charged.
        self._discharges = unit == "V" and is_delicate and not setup.open_when_off

    def how_to_switch_off(self) -> SwitchOff:
        off = self._output(False)
        zero = [f"{self._source}:VOLT 0"] if self._discharges else []
        commands = (f":ABOR (@{self.number})", *zero, off.command)
        return SwitchOff(commands, off.query, ("0",), settle=0.01)

    def _output(self, on: bool) -> ScpiSetting:
        return ScpiSetting(f":OUTP{self.number}", on)

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        self.driver.forget(self._once.name)
        output = f":OUTP{self.number}"
        return [
            f'{self._sense}:FUNC:OFF "RES"',  # With it, the channel can become a current source.
            ScpiSetting(f"{self._sense}:FUNC", '"VOLT","CURR"'),
            ScpiSetting(f"{self._source}:FUNC:TRIG:CONT", False),  # It would keep a pulse's level.
            ScpiSetting(f"{output}:LOW", "FLO" if setup.floating else "GRO"),
            ScpiSetting(f"{output}:OFF:MODE", "HIZ" if self._opens else "ZERO"),
            ScpiSetting(f"{output}:OFF:AUTO", False),
            ScpiSetting(f"{output}:PROT", False),
            ScpiSetting(f"{self._sense}:REM", False),
            ScpiSetting(self._function, function),
            ScpiSetting(f"{self._source}:FUNC:SHAP", "DC"),
            *self._steady(function),
            *self._triggering(),
        ]

    def _one_trigger(self) -> Group:
        settings = [
            *_FORMAT,
            ScpiSetting(f"{self._source}:PULS:DEL", 0),
            ScpiSetting(f":TRIG{self.number}:TRAN:DEL", 0),
        ]
        for action in ("TRAN", "ACQ"):
            settings += [
                ScpiSetting(f":ARM{self.number}:{action}:COUN", 1),
                ScpiSetting(f":TRIG{self.number}:{action}:SOUR", "AINT"),
                ScpiSetting(f":TRIG{self.number}:{action}:COUN", 1),
            ]
        return Group(f"triggering {self.number}", tuple(settings))

    def _triggering(self) -> list[Part]:
        if self.driver.is_configured(self._once.name, self._once.settings):
            return []
        # These two have no query. Were they lost, no reading or pulse would be confirmed.
        return [f":ARM{self.number}:SOUR AINT", f":ARM{self.number}:DEL 0", self._once]

    def _measure(self, function: Function, wait: float) -> list[Part]:
        # :MEAS? would switch the output on, and :READ? would source the triggered level.
        # These are never parted: if the first two were lost, an old reading would be fetched.
        start = f":OUTP{self.number}:ON:AUTO OFF;:INIT:ACQ (@{self.number})"
        return [*self._triggering(), Question(f"{start};{self._last_reading}", fields, wait)]

    def _fetch(self, state: Sourcing) -> Question:
        return Question(self._last_reading, fields)

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        return [*self._fixed_range(function, state, span), *self._reading_after(0.0)]

    def _reading_after(self, delay: float) -> list[ScpiSetting]:
        return [
            ScpiSetting(f"{self._sense}:WAIT", not delay),  # Settling could outlast a pulse.
            ScpiSetting(f":TRIG{self.number}:ACQ:DEL", delay, within=1e-6),
        ]

    def _fixed_range(self, function: Function, state: Sourcing, span: float) -> list[ScpiSetting]:
        settings = [ScpiSetting(f"{self._sense}:FUNC", '"VOLT","CURR"')]
        if function != state.function:
            header = f"{self._sense}:{function}:RANG"
            settings.append(ScpiSetting(f"{header}:AUTO", False))
            settings.append(range_setting(header, self._meter_range(function, span)))
        return settings

    def _prepare_pulse(self, state: Sourcing, wide: Range, volts: float, seconds: float) -> None:
        # The current is read from the middle of the pulse, and well before its end.
        cycles = min(max(0.25 * seconds * MAINS, self.cycles[0]), 1.0)
        meter = self._fixed_range("CURR", state, state.compliance)
        meter += self._reading_after(seconds / 2)
        meter.append(ScpiSetting(f"{self._sense}:CURR:NPLC", cycles, within=cycles / 20))
        self._set_range(state, wide)
        self.driver.exchange(
            *self._triggering(),
            Group(self._meter, tuple(meter)),
            ScpiSetting(f":OUTP{self.number}:ON:AUTO", False),
            ScpiSetting(f"{self._source}:PULS:WIDT", seconds, within=1e-6),
            ScpiSetting(f"{self._source}:FUNC:SHAP", "PULS"),
            ScpiSetting(f"{self._source}:VOLT:TRIG", volts, within=wide.step),
        )

    def _end_pulse(self, state: Sourcing, base: float) -> None:
        step = self.source_ranges["VOLT"][-1].step
        self.driver.exchange(
            f":ABOR (@{self.number})",
            ScpiSetting(f"{self._source}:VOLT:TRIG", base, within=step),
            ScpiSetting(f"{self._source}:FUNC:SHAP", "DC"),
        )
        self._move(state, base)


class KeysightB2900(Driver):
    name = "keysight-b2900"
    title = "Keysight B2900 SMU"
    channels = 2
    identity = r"(Keysight|Agilent).*,B29[01][12][AB],"
    single_channel_models = r"B29[01]1"
    lines = LINES
    longest_message = 1000

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._register = DataRegister(self)

    def line(self, number: int) -> DigitalLine:
        return DigitalLine(self._register, number)

    def make_channel(self, number: int) -> KeysightB2900Channel:
        return KeysightB2900Channel(self, number)
