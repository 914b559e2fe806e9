"""What every channel shares, and what every output does."""

import math
from collections.abc import Callable, Sequence

from synbench.core.capabilities import MeterSetup, SourceSetup, SwitchOff
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Range, Reading
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Question
from synbench.instruments.scpi import ScpiSetting


class DriverChannel:
    def __init__(self, driver: Driver, number: int) -> None:
        self.driver, self.link, self.number = driver, driver.link, number

    def __str__(self) -> str:
        return f"{self.link.name}:{self.number}"

    def _valid_reading(self, read: Callable[[], Reading]) -> Reading:
        """An overflow is believed the second time. Then it is no fault: the range is too fine."""
        reading = self.driver.attempt(read)
        if reading.flag == "overflow" and (reading := self.driver.attempt(read)).flag != "overflow":
            self.link.note(f"channel {self.number} read an overflow, and none on reading again")
        return reading

    def _smallest(self, ranges: Sequence[Range], span: float, unit: str) -> Range:
        for candidate in ranges:
            if abs(span) <= candidate.high * (1 + 1e-12):
                return candidate
        raise self._cannot(
            f"reach {format_quantity(span, unit)}",
            f"It ends at {format_quantity(ranges[-1].high, unit)}",
        )

    def _check_positive(self, value: float, what: str) -> None:
        if not 0 <= value < math.inf:
            raise self._cannot(f"take {value!r} as {what}", "Give a finite, positive number")

    def _cannot(self, what: str, fix: str) -> Refused:
        return Refused(f"{self}: a {self.driver.title} cannot {what}. {fix}.")


class OutputChannel(DriverChannel):
    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._limits = f"limits {number}"
        """The name of the group of settings that protect the pin."""

    def is_on(self) -> bool:
        return self.driver.ask(self._output(True).query, scpi.flag)

    def how_to_switch_off(self) -> SwitchOff:
        off = self._output(False)
        return SwitchOff((off.command,), off.query, ("0", "OFF"))

    def least_compliance(self, unit: str) -> float:
        """Pure. The lowest limit that it can put on a current (A) or a voltage (V)."""
        return math.inf

    def _output(self, on: bool) -> ScpiSetting:
        raise NotImplementedError

    def _switch_on(self) -> None:
        """Only with every limit standing, and nothing in the error queue."""
        self.driver.recheck(self._limits, always=True)
        self.driver.check_errors()
        self.driver.send(self._output(True))


class LevelChannel(OutputChannel):
    """A source of a steady level, with the pairs of operations that can share a message."""

    def expect(self, unit: str, setup: SourceSetup) -> None:
        """Pure. Told of its pin ahead, since how it switches off may depend on that."""

    def held(self, unit: str) -> float | None:
        """The level that it is set to, or None if it is off."""
        on = Question(self._output(True).query, scpi.flag)
        is_on, level = self.driver.exchange(on, Question(self._level_query(unit), scpi.number))
        return float(level) if is_on else None

    def set_and_read(self, unit: str, level: float, setup: MeterSetup) -> Reading:
        """Set a level, and measure that same quantity at once."""
        raise NotImplementedError

    def _level_query(self, unit: str) -> str:
        raise NotImplementedError
