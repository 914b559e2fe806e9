"""Pins on the lines of a digital port or a controller."""

from collections.abc import Mapping

from synbench.bench.controller_adapter import AdaptedLine
from synbench.bench.pin import Pin
from synbench.bench.sources import Probe, Switch
from synbench.bench.supervisor import Supervisor
from synbench.bench.waveform_pins import WatchedPin
from synbench.chips.chip import PinSpec
from synbench.chips.digital import Bus
from synbench.core.capabilities import DigitalOutput
from synbench.core.quantities import format_quantity
from synbench.core.readings import Reading
from synbench.core.wiring import PinWiring

LEAST_HIGH = 0.7
"""The share of its rail from which a logic input surely reads high."""
_MOST_HIGH = 1.1

Line = DigitalOutput | AdaptedLine


class DigitalPin(Pin):
    """A logic pin on a line of a digital port. A level shifter is its `scale`, or `follows`."""

    def __init__(self, spec: PinSpec, wire: PinWiring, supervisor: Supervisor, line: Line) -> None:
        Pin.__init__(self, spec, wire, supervisor)
        self._line = line
        if spec.kind == "logic" and isinstance(line, AdaptedLine):
            self._switch = Switch(lambda: False, function=line.switch_off)
        elif spec.kind == "logic" and not isinstance(line, AdaptedLine):
            self._switch = Switch(line.is_on, line.how_to_switch_off)
        elif spec.name not in supervisor.guard.chip.interface_of:
            self._cannot("is no logic pin, so a digital line cannot serve it. Use a source")

    def _logic_high(self, levels: Mapping[str, float]) -> float:
        if rail := self._wire.follows:
            return (levels or self._supervisor.guard.levels)[rail]
        return round(self._line.high_level * self._wire.scale, 9)

    def _parse(self, level: float | str, levels: Mapping[str, float] | None = None) -> float:
        parsed = super()._parse(level, levels)
        if self._wire.follows:
            self._require_logic(parsed, self._logic_high(levels or {}))
        return parsed

    def _usual_level(self) -> float | None:
        usual = super()._usual_level()
        return self._logic_high({}) if usual and self._wire.follows else usual

    def _check_level(self, level: float) -> None:
        if not self._wire.follows:  # On the way, such a pin is booked a step from its rail.
            self._require_logic(level, self._logic_high({}))

    def _require_logic(self, level: float, high: float) -> None:
        if level not in (0.0, high):
            self._cannot(f"is 0 V or {high:g} V. Set it to 'low' or 'high'")

    def _switch_on(self) -> None:
        self._line.source_logic()

    def _apply(self, level: float) -> None:
        if not (self._wire.follows and level and self.level):
            self._line.set_logic(level != 0)


class InterfacePin(DigitalPin, WatchedPin):
    """A pin of a bus or an event port. While an input is in use, its level is its high one."""

    def __init__(
        self,
        spec: PinSpec,
        wire: PinWiring,
        supervisor: Supervisor,
        line: Line,
        probe: Probe | None,
    ) -> None:
        super().__init__(spec, wire, supervisor, line)
        self._watcher = probe
        chip = supervisor.guard.chip
        self._interface = interface = chip.interface_of[spec.name]
        self._is_pulled_up = isinstance(interface, Bus) and interface.kind == "i2c"
        if isinstance(line, AdaptedLine):
            line.is_shared = True
        usual = {each.name: each.nominal for each in chip.specs}
        high, logic = self._logic_high({}), chip.logic_high(spec.name, usual)
        if spec.kind == "output":
            suits = LEAST_HIGH * high <= logic <= _MOST_HIGH * high
        else:
            suits = LEAST_HIGH * logic <= high <= spec.high.at(usual)
        if not suits:
            has, needs = (format_quantity(each, "V") for each in (high, logic))
            self._cannot(
                f"has logic of {needs}, and its line has {has}. Put a level shifter between them, "
                f'and declare it for the instrument as shifter = "{needs}"'
            )

    def _follows(self, now: Mapping[str, float], then: Mapping[str, float]) -> bool:
        guard = self._supervisor.guard
        return (
            self.spec.kind == "logic"
            and not (self.name in guard.waiting or self._supervisor.keeps_buses_idle)
            and any(now[rail] != then[rail] for rail in guard.chip.rails)
            and self._following(then) != then[self.name]
        )

    def _following(self, levels: Mapping[str, float]) -> float:
        """Its level once the rails have moved to these."""
        if not self._supervisor.guard.chip.is_powered(levels):
            return 0.0
        high = self._logic_high({})
        return high if high <= self.spec.high.at(levels) else levels[self.name]

    def _usual_level(self) -> float | None:
        return (
            None if self.spec.kind == "output" else self._following(self._supervisor.guard.levels)
        )

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        return Pin._read(self, unit, span, integration)

    def _switch_on(self) -> None:
        if self.spec.kind == "logic" and not self._is_pulled_up:
            self._line.source_logic()

    def _apply(self, level: float) -> None:
        if isinstance(self._line, AdaptedLine):
            self._line.set_logic(level != 0)
        elif not self._is_pulled_up:
            self._line.set_logic(level != 0 and self._interface.rests_high(self.name))
