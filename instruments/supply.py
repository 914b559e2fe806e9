"""A channel of a bench supply, whoever made it."""

import math
from dataclasses import dataclass

from synbench.core.capabilities import MeterSetup, SourceSetup, SwitchOff
from synbench.core.readings import Accuracy, Range, Reading
from synbench.instruments import scpi
from synbench.instruments.channel import LevelChannel
from synbench.instruments.exchange import Group, Part, Question
from synbench.instruments.scpi import ScpiSetting

_FALL_TIME = 0.2


@dataclass(frozen=True)
class Rail:
    """One channel's data sheet."""

    source: Range
    voltmeter: Range
    ammeters: tuple[Range, ...]
    current_limits: tuple[float, float]
    trip_levels: tuple[float, float]
    trip_margin: Accuracy
    """How far above a level the overvoltage protection must sit, not to trip at it."""


class SupplyChannel(LevelChannel):
    _measure_volts: str
    _measure_amps: str
    _status: Question
    """What is asked with each reading, for `_is_limited`."""

    @property
    def _rail(self) -> Rail:
        raise NotImplementedError

    def how_to_switch_off(self) -> SwitchOff:
        off = self._output(False)
        # With the level at zero, clearing a trip or a press of a button brings nothing back.
        return SwitchOff((off.command, self._level(0).command), off.query, ("0", "OFF"), _FALL_TIME)

    def voltage_range(self, span: float) -> Range:
        return self._smallest([self._rail.source], span, "V")

    def voltage_meter_range(self, span: float) -> Range:
        return self._smallest([self._rail.voltmeter], span, "V")

    def current_meter_range(self, span: float) -> Range:
        return self._smallest(self._rail.ammeters, span, "A")

    def least_compliance(self, unit: str) -> float:
        return self._rail.current_limits[0]

    def source_voltage(self, setup: SourceSetup) -> None:
        rail = self._rail
        self.voltage_range(setup.span)
        self._check_positive(setup.compliance, "a compliance")
        amps = _clamped(setup.compliance, rail.current_limits)
        trip = _clamped(setup.ceiling + rail.trip_margin.bound(setup.ceiling), rail.trip_levels)
        limits = Group(self._limits, tuple(self._protection(round(amps, 3), round(trip, 2))))

        def once() -> None:
            self.driver.forget(self._limits)
            self.driver.send(self._output(False))
            self._make_independent()
            self.driver.exchange(*self._steady(), self._level(0.0), limits, *self._clear_trips())
            self._switch_on()

        self.driver.attempt(once)

    def set_voltage(self, volts: float) -> None:
        """Confirms the setting. The output follows as fast as its load lets it."""
        self._check_level(volts)

        def once() -> None:
            self.driver.recheck(self._limits)
            self.driver.send(self._level(volts))

        self.driver.attempt(once)

    def set_and_read(self, unit: str, level: float, setup: MeterSetup) -> Reading:
        self._check_level(level)
        self.voltage_meter_range(setup.span)
        voltmeter = (self._rail.voltmeter,)
        return self._read(self._measure_volts, voltmeter, setup.span, self._level(level))

    def voltage_setting(self) -> float:
        return self.driver.ask(self._level(0).query, scpi.number)

    def read_voltage(self, setup: MeterSetup) -> Reading:
        self.voltage_meter_range(setup.span)
        return self._read(self._measure_volts, (self._rail.voltmeter,), setup.span)

    def read_current(self, setup: MeterSetup) -> Reading:
        self.current_meter_range(setup.span)
        return self._read(self._measure_amps, self._rail.ammeters, setup.span)

    def _check_level(self, volts: float) -> None:
        self.voltage_range(volts)
        if volts < 0:
            raise self._cannot(f"go below 0 V, to {volts:g} V", "Use an SMU for this pin")

    def _level_query(self, unit: str) -> str:
        return self._level(0).query

    def _level(self, volts: float) -> ScpiSetting:
        raise NotImplementedError

    def _protection(self, amps: float, trip: float) -> list[ScpiSetting]:
        """Overcurrent trips stay off: a rail that drops out of turn can latch a chip up."""
        raise NotImplementedError

    def _make_independent(self) -> None:
        """See to it that no command for this channel moves another."""
        raise NotImplementedError

    def _steady(self) -> list[Part]:
        """What ends any list or timer."""
        raise NotImplementedError

    def _clear_trips(self) -> list[str]:
        raise NotImplementedError

    def _is_limited(self, status: int) -> bool:
        """In constant current, or tripped."""
        raise NotImplementedError

    def _read(self, query: str, ranges: tuple[Range, ...], span: float, *first: Part) -> Reading:
        def once() -> Reading:
            self.driver.recheck(self._limits)
            value, status = self.driver.exchange(
                *first, Question(query, scpi.measured), self._status
            )
            size = max(abs(span), abs(value))
            used = next((each for each in ranges if size <= each.high), ranges[-1])
            if math.isnan(value):
                return Reading(value, used.accuracy, "overflow")
            return Reading(value, used.accuracy, "compliance" if self._is_limited(status) else "")

        return self._valid_reading(once)


def _clamped(value: float, ends: tuple[float, float]) -> float:
    return min(max(value, ends[0]), ends[1])
