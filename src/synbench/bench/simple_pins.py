"""Pins without a programmable source: fixed ones, knobs, and outputs on a meter."""

from synbench.bench.pin import Pin
from synbench.bench.sources import Switch, Terminal
from synbench.bench.supervisor import Supervisor
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import SourceSetup
from synbench.core.quantities import format_quantity
from synbench.core.readings import Reading
from synbench.core.wiring import OTHER_UNIT, PinWiring


class FixedPin(Pin):
    """Set by a trimmer or jumper, so it comes up with the supply and cannot be changed."""

    def _check_level(self, level: float) -> None:
        rails, levels = self._supervisor.guard.chip.rails, self._supervisor.guard.levels
        is_down = rails and self.name not in rails and not any(levels[rail] for rail in rails)
        if level != self._wire.fixed and (level or not is_down):
            fixed = format_quantity(self._wire.fixed or 0.0, self.spec.unit)
            self._cannot(
                f"is fixed at {fixed} and cannot go to {format_quantity(level, self.spec.unit)}. "
                "Wire it to an instrument, or change the bench file"
            )


class ManualPin(Pin):
    """A knob or jumper. It is off once the person has said that it is back at zero."""

    def __init__(
        self, spec: PinSpec, wire: PinWiring, supervisor: Supervisor, terminal: Terminal
    ) -> None:
        super().__init__(spec, wire, supervisor)
        if spec.kind == "output":
            self._cannot("is an output, and cannot be set by hand. Wire it to a meter or a scope")
        self._ask_for = terminal.sources[wire.instrument_unit].set
        self._asked: float | None = None
        self._switch = Switch(lambda: False, function=lambda: self._asked == 0)

    def _apply(self, level: float) -> None:
        if level != self._asked:
            self._asked = level or self._asked  # In doubt, it is not at zero.
            self._ask_for(level / self._wire.scale)
            self._asked = level

    def _reads_back(self) -> bool:
        return False


class MeterPin(Pin):
    """An output on a meter. An SMU is one while it forces zero of the other quantity."""

    def __init__(
        self,
        spec: PinSpec,
        wire: PinWiring,
        supervisor: Supervisor,
        trust: float,
        terminal: Terminal,
    ) -> None:
        super().__init__(spec, wire, supervisor, trust)
        self._terminal, self._meter = terminal, terminal.meters.get(wire.instrument_unit)
        self._zero = terminal.sources.get(OTHER_UNIT[wire.instrument_unit])
        own = terminal.sources.get(wire.instrument_unit)
        if self._meter is None or (own and own.switch.commands and not self._zero):
            self._cannot("is an output, which that instrument cannot read. Use a meter or a scope")
        self._switch = self._zero.switch if self._zero else None
        self._widest = max(map(abs, supervisor.guard.chip.extremes(spec.name))) / abs(wire.scale)

    def _switch_on(self) -> None:
        if self._zero:
            self._zero.start(SourceSetup(0.0, self._wire.compliance or self._widest, 0.0))

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        if unit != self.spec.unit or self._meter is None:
            return super()._read(unit, span, integration)
        wanted = self._wire.range or (None if span is None else span / abs(self._wire.scale))
        return self._measure(unit, self._meter, wanted, self._widest, integration)
