"""What every pin offers."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NoReturn

from synbench.bench.control import Control, Given
from synbench.bench.ranging import Ranger
from synbench.bench.sources import Meter, Switch
from synbench.bench.supervisor import Supervisor
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import MeterSetup
from synbench.core.errors import Refused, located
from synbench.core.quantities import parse_quantity
from synbench.core.readings import Accuracy, Reading
from synbench.core.trains import Train
from synbench.core.wiring import QUANTITIES, PinWiring


class Pin(Control):
    """One pin of the chip. Levels are the pin's own, in SI units or as text like `"1.56 V"`."""

    def __init__(
        self, spec: PinSpec, wire: PinWiring, supervisor: Supervisor, trust: float = 1.0
    ) -> None:
        super().__init__(spec.name, spec.unit, supervisor)
        self.spec = spec
        self._wire = wire
        self._trust = trust
        self._switch: Switch | None = None
        self._rangers: dict[str, Ranger] = defaultdict(Ranger)

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest level that its limits allow now."""
        levels = self._supervisor.guard.levels
        return self.spec.low.at(levels), self.spec.high.at(levels)

    def read(self, unit: str, span: Given = None, integration: Given = None) -> Reading:
        """Its voltage for `"V"`, or its current for `"A"`."""
        return self._read(unit, self._size(span, unit), self._size(integration, "s"))

    def read_voltage(self, span: Given = None, integration: Given = None) -> Reading:
        """`span` is the largest value expected; without it, the reading finds its own range.

        `integration` is in seconds.
        """
        return self.read("V", span, integration)

    def read_current(self, span: Given = None, integration: Given = None) -> Reading:
        """Positive into the chip. The arguments are those of `read_voltage`."""
        return self.read("A", span, integration)

    def pulse(self, level: float | str, duration: float | str) -> Reading:
        """One pulse, which the instrument ends by itself. Gives the current during it."""
        self._cannot("cannot give a timed pulse. Wire it to an SMU")

    def send(self, train: Train) -> None:
        """Play a train and wait for its end, with no capture."""
        self._cannot("is not a pulse input on a generator")

    def _parse(self, level: float | str, levels: Mapping[str, float] | None = None) -> float:
        """`levels` are those of the other pins, by which "high" goes."""
        if self.spec.kind == "output":
            self._cannot("is an output and must not be driven")
        word = level.strip().lower() if isinstance(level, str) else ""
        if self.spec.kind == "logic" and word in ("high", "low"):
            return (
                self._logic_high(levels or self._supervisor.guard.levels) if word == "high" else 0.0
            )
        return super()._parse(level)

    def _usual_level(self) -> float | None:
        if self.spec.kind == "output":
            return None
        return self.spec.nominal if self._wire.fixed is None else self._wire.fixed

    def _size(self, given: Given, unit: str) -> float | None:
        if given is None or (isinstance(given, float) and given == math.inf):
            return given
        with located(self.name):
            return abs(parse_quantity(given, unit))

    def _logic_high(self, levels: Mapping[str, float]) -> float:
        return self._supervisor.guard.chip.logic_high(self.name, levels)

    def _settle(self) -> None:
        self._supervisor.wait(self._wire.settle)

    def _wind_down(self) -> None:
        """Come down gently, if the pin needs that, before the output goes off."""

    def _reads_back(self) -> bool:
        return True

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        self._cannot(f"has nothing that reads its {QUANTITIES.get(unit, unit)}")

    def _measure(
        self, unit: str, meter: Meter, span: float | None, widest: float, seconds: float | None
    ) -> Reading:
        """Spans are at the instrument. With none, on the finest range up to `widest` that fits."""
        scale = self._wire.scale if unit == self.unit else 1.0
        widest = widest if span is None else min(span, widest)
        with located(f"{self.name} (on {self._wire.channel})"):
            meter.range_for(widest)
        if self._supervisor.state == "checking":
            return Reading(math.nan, Accuracy())
        integration = seconds or self._wire.integration or MeterSetup.integration

        def read(span: float) -> Reading:
            self._supervisor.ping()
            return meter.read(MeterSetup(span, integration))

        with self._supervisor.acting():
            self._supervisor.ranges.widen_stale(but=self.name if unit != self.unit else "")
            if span is None:
                reading = self._rangers[unit].read(read, meter.range_for, widest)
            else:
                reading = read(widest)
        return Reading(reading.value * scale, self._stated(reading.accuracy, scale), reading.flag)

    def _stated(self, accuracy: Accuracy, scale: float) -> Accuracy:
        """An instrument's accuracy as intervals allow for it, at the pin."""
        return Accuracy(accuracy.gain * self._trust, accuracy.offset * abs(scale) * self._trust)

    def _cannot(self, why: str) -> NoReturn:
        where = f" (on {self._wire.channel})" if self._wire.channel else ""
        raise Refused(f"{self.name}{where} {why}.")
