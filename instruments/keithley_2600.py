"""Keithley Series 2600B SourceMeters."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

from synbench.core.capabilities import SourceSetup, SwitchOff
from synbench.core.readings import Range
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Group, Part, Question
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import Fields, SmuChannel, Sourcing, fields
from synbench.instruments.smu_ratings import MAINS, Function, Ratings, nominal, ranges
from synbench.instruments.tsp import TspDriver, TspSetting, printed

_sourced = partial(ranges, reach=1.01)
_read = partial(ranges, reach=1.02)

# Range, step, and accuracy as per cent plus offset.
_MICROAMPS_SOURCED = _sourced(
    (1e-5, 200e-12, 0.03, 5e-9),
    (1e-4, 2e-9, 0.03, 60e-9),
    (1e-3, 20e-9, 0.03, 300e-9),
    (1e-2, 200e-9, 0.03, 6e-6),
    (0.1, 2e-6, 0.03, 30e-6),
)
_MICROAMPS_READ = _read(
    (1e-5, 10e-12, 0.025, 1.5e-9),
    (1e-4, 100e-12, 0.02, 25e-9),
    (1e-3, 1e-9, 0.02, 200e-9),
    (1e-2, 10e-9, 0.02, 2.5e-6),
    (0.1, 100e-9, 0.02, 20e-6),
)
_2636B = Ratings(
    source={
        "VOLT": _sourced(
            (0.2, 5e-6, 0.02, 375e-6),
            (2, 50e-6, 0.02, 600e-6),
            (20, 500e-6, 0.02, 5e-3),
            (200, 5e-3, 0.02, 50e-3),
            glitch=0.3,
        ),
        "CURR": _sourced(
            (1e-9, 20e-15, 0.15, 2e-12),
            (1e-8, 200e-15, 0.15, 5e-12),
            (1e-7, 2e-12, 0.06, 50e-12),
            (1e-6, 20e-12, 0.03, 700e-12),
        )
        + _MICROAMPS_SOURCED,
    },
    meter={
        "VOLT": _read(
            (0.2, 0.1e-6, 0.015, 225e-6),
            (2, 1e-6, 0.02, 350e-6),
            (20, 10e-6, 0.015, 5e-3),
            (200, 100e-6, 0.015, 50e-3),
        ),
        "CURR": _read(
            (1e-10, 0.1e-15, 0.15, 120e-15),
            (1e-9, 1e-15, 0.15, 240e-15),
            (1e-8, 10e-15, 0.15, 3e-12),
            (1e-7, 100e-15, 0.06, 40e-12),
            (1e-6, 1e-12, 0.025, 400e-12),
        )
        + _MICROAMPS_READ,
    },
    lowest_compliance={"VOLT": 0.02, "CURR": 100e-12},
)
_2634B = replace(_2636B, meter={**_2636B.meter, "CURR": _2636B.meter["CURR"][1:]})
_2612B = Ratings(
    source={
        "VOLT": _2636B.source["VOLT"],
        "CURR": _sourced((1e-7, 2e-12, 0.06, 100e-12), (1e-6, 20e-12, 0.03, 800e-12))
        + _MICROAMPS_SOURCED,
    },
    meter={
        "VOLT": _2636B.meter["VOLT"],
        "CURR": _read((1e-7, 100e-15, 0.06, 100e-12), (1e-6, 1e-12, 0.025, 500e-12))
        + _MICROAMPS_READ,
    },
    lowest_compliance={"VOLT": 0.02, "CURR": 10e-9},
)
_2602B = Ratings(
    source={
        "VOLT": _sourced(
            (0.1, 5e-6, 0.02, 250e-6),
            (1, 50e-6, 0.02, 400e-6),
            (6, 50e-6, 0.02, 1.8e-3),
            (40, 500e-6, 0.02, 12e-3),
            glitch=0.3,
        ),
        "CURR": _2612B.source["CURR"],
    },
    meter={
        "VOLT": _read(
            (0.1, 0.1e-6, 0.015, 150e-6),
            (1, 1e-6, 0.015, 200e-6),
            (6, 10e-6, 0.015, 1e-3),
            (40, 10e-6, 0.015, 8e-3),
        ),
        "CURR": _2612B.meter["CURR"],
    },
    lowest_compliance={"VOLT": 0.01, "CURR": 10e-9},
)
_LETTERS = {"VOLT": "v", "CURR": "i"}
_ATTRIBUTES = {"level": "source.level", "range": "source.range", "limit": "source.limit"}
_USUAL_OFF_LIMIT = 1e-3
_AT_THE_LIMIT = 0.98
_FIELDS = "%.9g,%.9g,%d"


class Keithley2600Channel(SmuChannel):
    ratings: ClassVar[dict[str, Ratings]] = {
        "263[56]B": _2636B,
        "2634B": _2634B,
        "261[124]B": _2612B,
        "260[124]B": _2602B,
    }
    cycles = (0.001, 25.0)
    pulse_widths = (500e-6, 1e5)
    compliance_bits = 0b11  # The voltage limit, the current limit.
    overflow_bits = 0
    _setting = TspSetting

    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._smu = "smua" if number == 1 else "smub"
        self._timers = f"trigger.timer[{2 * number - 1}]", f"trigger.timer[{2 * number}]"
        """They start a pulse's reading, and end the pulse."""
        self._pulse_model = self._one_pulse()

    def how_to_switch_off(self) -> SwitchOff:
        off = self._output(False)
        return SwitchOff((f"{self._smu}.abort()", off.command), off.query, ("0",), settle=0.01)

    def _own(self, attribute: str, value: float | str, within: float = 0.0) -> TspSetting:
        """A value that is text names one of the channel's constants."""
        value = f"{self._smu}.{value}" if isinstance(value, str) else value
        return TspSetting(f"{self._smu}.{attribute}", value, within)

    def _output(self, on: bool) -> ScpiSetting:
        return self._own("source.output", on)

    def _sources(self, function: Function) -> ScpiSetting:
        return self._own("source.func", "OUTPUT_DCVOLTS" if function == "VOLT" else "OUTPUT_DCAMPS")

    def _header(self, what: str, function: Function) -> str:
        attribute = "measure.nplc" if what == "cycles" else _ATTRIBUTES[what] + _LETTERS[function]
        return f"{self._smu}.{attribute}"

    def _setup(self, function: Function, setup: SourceSetup) -> list[Part]:
        self.driver.forget(self._pulse_model.name)
        # While off it holds 0 V, with 1 mA unless it is told otherwise.
        amps = min(setup.compliance if function == "VOLT" else setup.ceiling, _USUAL_OFF_LIMIT)
        amps = max(amps, self.least_compliance("A"))
        return [
            self._own("source.offlimiti", amps, within=amps * 1e-3),
            self._own("source.offfunc", "OUTPUT_DCVOLTS"),
            self._own(
                "source.offmode", "OUTPUT_HIGH_Z" if setup.open_when_off else "OUTPUT_NORMAL"
            ),
            self._own("sense", "SENSE_LOCAL"),
            self._own("source.highc", 0),
            self._own("source.settling", "SETTLE_SMOOTH"),  # The fast ways can overshoot more.
            self._own("source.limitp", 0),
            self._own("source.delay", 0),
            self._sources(function),
            self._own(f"source.autorange{_LETTERS[function]}", 0),
        ]

    def _meter_settings(
        self, function: Function, state: Sourcing, span: float
    ) -> list[ScpiSetting]:
        return [
            *self._one_reading(function, state, span),
            self._own("measure.autozero", "AUTOZERO_AUTO"),
            self._own("measure.delay", "DELAY_AUTO"),
        ]

    def _one_reading(self, function: Function, state: Sourcing, span: float) -> list[ScpiSetting]:
        letter = _LETTERS[function]
        settings: list[ScpiSetting] = [
            self._own("measure.count", 1),
            self._own("measure.filter.enable", 0),
            self._own(f"measure.rel.enable{letter}", 0),
        ]
        if function != state.function:  # Choosing a range ends autoranging.
            size = nominal(self._meter_range(function, span))
            settings.append(self._own(f"measure.range{letter}", size, within=size / 10))
        return settings

    def _measure(self, function: Function, wait: float) -> list[Part]:
        reading = f"{self._smu}.measure.{_LETTERS[function]}()"
        condition = f"status.measurement.instrument.{self._smu}.condition"
        volts, amps = (reading, "0") if function == "VOLT" else ("0", reading)
        return [Question(printed(_FIELDS, volts, amps, condition), fields, wait)]

    def _one_pulse(self) -> Group:
        settings = [
            self._own("trigger.arm.count", 1),
            self._own("trigger.arm.stimulus", 0),
            self._own("trigger.count", 1),
            self._own("trigger.source.stimulus", 0),
            self._own("trigger.source.action", "ENABLE"),
            self._own("trigger.measure.action", "ENABLE"),
            self._own("trigger.endpulse.action", "SOURCE_IDLE"),
            self._own("trigger.endsweep.action", "SOURCE_IDLE"),
        ]
        for timer, action in zip(self._timers, ("measure", "endpulse"), strict=True):
            settings += [
                TspSetting(f"{timer}.count", 1),
                TspSetting(f"{timer}.passthrough", "false"),
                TspSetting(f"{timer}.stimulus", f"{self._smu}.trigger.ARMED_EVENT_ID"),
                TspSetting(f"{self._smu}.trigger.{action}.stimulus", f"{timer}.EVENT_ID"),
            ]
        return Group(f"pulse {self.number}", tuple(settings))

    def _prepare_pulse(self, state: Sourcing, wide: Range, volts: float, seconds: float) -> None:
        # The pulse cannot end before its reading has, which therefore takes only a quarter of it.
        cycles, smu = min(0.25 * seconds * MAINS, 1.0), self._smu
        meter = (
            *self._one_reading("CURR", state, state.compliance),
            self._own("measure.autozero", "AUTOZERO_OFF"),
            self._own("measure.delay", 0),
            self._own("measure.nplc", cycles, within=cycles / 20),
        )
        # These cannot be read back, so they always go in one message that is answered.
        calls = (
            f"{smu}.nvbuffer1.clear() {smu}.nvbuffer2.clear() "
            f"{smu}.trigger.measure.iv({smu}.nvbuffer1, {smu}.nvbuffer2) "
            f"{smu}.trigger.source.listv({{{scpi.written(volts)}}})"
        )
        self._set_range(state, wide)
        self.driver.exchange(
            self._pulse_model,
            Group(self._meter, meter),
            self._own("trigger.source.limiti", state.compliance, within=state.compliance * 1e-3),
            TspSetting(f"{self._timers[0]}.delay", seconds / 2, within=1e-6),
            TspSetting(f"{self._timers[1]}.delay", seconds, within=1e-6),
            Question(f"{calls} {self._stored.query}", scpi.integer),
        )

    @property
    def _stored(self) -> Question:
        return Question(printed("%d", f"{self._smu}.nvbuffer1.n"), scpi.integer)

    def _prepare_start(self) -> None:
        """The empty buffer serves: it has a reading only once the pulse has played."""

    def _launch_pulse(self) -> None:
        self.link.write(f"{self._smu}.trigger.initiate()")

    def _has_pulsed(self) -> bool:
        sweeping = printed("%d", "status.operation.sweeping.condition")
        patience = self.link.wiring.timeout
        is_idle = self.driver.poll(lambda: not self.driver.ask(sweeping, scpi.integer), patience)
        return is_idle and self.driver.exchange(self._stored) == [1]

    def _fetch(self, state: Sourcing) -> Question:
        def parse(reply: str) -> Fields:
            volts, amps, _ = fields(reply)
            return volts, amps, int(abs(amps) >= _AT_THE_LIMIT * state.compliance)

        smu = self._smu
        return Question(printed(_FIELDS, f"{smu}.nvbuffer2[1]", f"{smu}.nvbuffer1[1]", "0"), parse)

    def _end_pulse(self, state: Sourcing, base: float) -> None:
        self.driver.exchange(f"{self._smu}.abort()")
        self._move(state, base)  # An abort leaves the level where it was.


class Keithley2600(TspDriver):
    name = "keithley-2600"
    title = "Keithley 2600B SMU"
    channels = 2
    identity = r"Keithley.*, ?Model 26([01][124]|3[456])B,"
    single_channel_models = r"26(01|11|35)B"

    def make_channel(self, number: int) -> Keithley2600Channel:
        return Keithley2600Channel(self, number)
