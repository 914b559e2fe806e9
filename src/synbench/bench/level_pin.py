"""A pin that a supply or an SMU holds at a voltage or feeds with a current."""

import math
from functools import partial

from synbench.bench.control import nearest_step
from synbench.bench.pin import Pin
from synbench.bench.sources import Meter, Probe, Terminal
from synbench.bench.supervisor import Supervisor
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import BenchFault, Refused, located
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.readings import Accuracy, Range, Reading
from synbench.core.wiring import QUANTITIES, PinWiring

_RAMP_TICK = 0.02
_SETTLING_DEADLINE, _RECOVERY_DEADLINE = 2.0, 0.5
# Behind a divider or an amplifier, the instrument's load is the board and not the chip.
_BOARD_COMPLIANCE = {"V": 1e-3, "A": 5.0}
_TRIM = 0.2
"""A scale this near to 1 is a calibration, not a divider."""
_TICKS_PER_LOOK = 10
_AUDIT_TRIES = 8


class InCompliance(BenchFault):
    def __init__(self, message: str, pin: str = "") -> None:
        super().__init__(message)
        self.pin = pin


class LevelPin(Pin):
    def __init__(
        self,
        spec: PinSpec,
        wire: PinWiring,
        supervisor: Supervisor,
        trust: float,
        terminal: Terminal,
        probe: Probe | None = None,
    ) -> None:
        super().__init__(spec, wire, supervisor, trust)
        self._watcher = probe
        source = terminal.sources.get(wire.instrument_unit)
        if source is None:
            needed = QUANTITIES[wire.instrument_unit]
            self._cannot(
                f"needs a {needed} source, which that instrument is not. "
                'Use another, or declare a converter on the board, like scale = "100 nA/V"'
            )
        self._source = source
        self._switch = source.switch
        self._terminal = terminal
        self._meters = terminal.meters
        self._direct = wire.scale == 1 and wire.unit == wire.instrument_unit
        ceiling = max(map(abs, supervisor.guard.chip.extremes(spec.name)))
        self._is_shorted = False
        supervisor.audits.append(self._audit)
        if spec.name in supervisor.guard.chip.rails:
            supervisor.rail_checks.append(self._check_rail)
        self._instrument = wire.channel.instrument if wire.channel else ""
        if source.switch.commands:
            supervisor.drivers |= dict.fromkeys((self._audit, self._check_rail), self._instrument)
        reaches_chip = wire.unit == wire.instrument_unit and (
            wire.unit == "A" or abs(wire.scale - 1) < _TRIM
        )
        usual = spec.compliance if reaches_chip else _BOARD_COMPLIANCE[wire.instrument_unit]
        if reaches_chip and wire.unit == "A" and (wire.compliance or 0) > usual:
            self._cannot(f"may see {usual:g} V at most. Lower its compliance")
        span = wire.range or (spec.span or ceiling) / abs(wire.scale)
        try:
            source.range_for(span)
        except Refused:  # The instrument need not reach the pin's limit, only its levels.
            span = abs(spec.nominal / wire.scale)
        self._setup = SourceSetup(
            span=span,
            compliance=wire.compliance or usual,
            ceiling=ceiling / abs(wire.scale),
            floating=spec.floating,
            # Held at 0 V while its rail is still up, such a pin would get a pulse with no end.
            open_when_off=spec.timed_below is not None,
        )
        source.expect(self._setup)

    def accuracy(self, level: float) -> Accuracy:
        return self._stated(self._range(self._parse(level)).accuracy, self._wire.scale)

    def resolution(self, level: float) -> float:
        return self._range(level).step * abs(self._wire.scale)

    def made(self, level: float) -> float:
        # A converter on a board counts its codes from its lowest level, an instrument from zero.
        origin = 0.0 if self._source.switch.commands else self._range(level).low
        return nearest_step(level, self.resolution(level), origin * self._wire.scale)

    def pulse(self, level: float | str, duration: float | str) -> Reading:
        source, scale = self._source.timed, self._wire.scale
        if source is None:
            return super().pulse(level, duration)
        peak = self._parse(level)
        with located(f"pulse on {self.name}"):
            seconds = parse_quantity(duration, "s")
        self._supervisor.guard.check_pulse(self.name, peak, seconds)
        self._check_level(peak)
        with located(f"{self.name} (on {self._wire.channel})"):
            source.check_pulse(self.level / scale, peak / scale, seconds)
        during = self._supervisor.guard.levels | {self.name: peak}
        self._supervisor.doses.check(during, seconds)
        if self._supervisor.state == "checking":
            self._supervisor.doses.plan(during, seconds)
            return Reading(math.nan, Accuracy())
        self._supervisor.audit(always=True)
        with self._supervisor.acting():
            self._supervisor.doses.spend(during, seconds)
            source.start_pulse(peak / scale, seconds)
            with self._supervisor.driving(busy=self._instrument):
                current = source.finish_pulse()
            self._confirm(self.level)
        return Reading(current.value, self._stated(current.accuracy, 1.0), current.flag)

    def _range(self, level: float) -> Range:
        with located(f"{self.name} (on {self._wire.channel})"):
            return self._source.range_for(max(self._setup.span, abs(level / self._wire.scale)))

    def _check_level(self, level: float) -> None:
        wanted, scale = self._range(level), self._wire.scale
        if not wanted.low <= level / scale <= wanted.high:
            self._cannot(
                f"cannot reach {format_quantity(level, self.spec.unit)} with that instrument. "
                "Wire it to one that can"
            )
        if wanted != self._range(self.level):
            # The range changes while the output is at the smaller of the two levels.
            glitch, during = wanted.glitch * abs(scale), min(level, self.level, key=abs)
            if not self.reach[0] <= during - glitch <= during + glitch <= self.reach[1]:
                self._cannot("would pass a limit as the instrument changes range. Widen its span")

    def _switch_on(self) -> None:
        self._is_shorted = False
        self._supervisor.ranges.note(self.name, None)
        self._source.start(self._setup)

    def _audit(self) -> None:
        if self.name in self._supervisor.guard.waiting or not self._reads_back():
            return
        self._supervisor.ranges.widen_stale()
        switch, wanted, level_range = (
            self._source.switch,
            self.level / self._wire.scale,
            self._range(self.level),
        )
        # A driver gives its setting back; an adapter may measure it.
        slack = level_range.step + (
            0.0 if switch.commands else 2 * level_range.accuracy.bound(wanted)
        )
        found = "has gone off"
        for _ in range(_AUDIT_TRIES):  # One reading may be noise.
            if (setting := self._held()) is None:
                break
            if abs(setting - wanted) <= slack + 1e-6 * abs(wanted):
                return
            found = f"has moved to {format_quantity(setting * self._wire.scale, self.spec.unit)}"
        raise BenchFault(
            f"{self.name} (on {self._wire.channel}) {found}, and this run did not do that. "
            "Look for a tripped protection, a hand on the panel or another program."
        )

    def _held(self) -> float | None:
        """The instrument's own level, or None if its output is off."""
        source = self._source
        if source.held:
            return source.held()
        return source.setting() if not source.switch.commands or source.switch.is_on() else None

    def _check_rail(self) -> None:
        if self.level and self.name not in self._supervisor.guard.waiting:
            self._confirm(self.level, "a latch-up or a short", was_good=True)

    def _wind_down(self) -> None:
        # With its rail still up, a slow way down would be a long pulse past `timed_below`.
        may_ramp = self.spec.timed_below is None and not self._is_shorted
        if may_ramp and self._largest_move < math.inf and self._source.switch.is_on():
            self._approach(0.0, watchful=False)
            self._source.set(0.0)

    def _reads_back(self) -> bool:
        return self._source.reads_back()

    def _apply(self, level: float) -> None:
        self._approach(level)
        if self._source.set_and_read:
            first = self._source.set_and_read(level / self._wire.scale, self._own_reading(level))
            self._confirm(level, first=first)
        else:
            self._source.set(level / self._wire.scale)
            self._confirm(level)

    def _own_reading(self, level: float) -> MeterSetup:
        return MeterSetup(max(self._setup.span, abs(level / self._wire.scale)))

    @property
    def _largest_move(self) -> float:
        """What one command may change, by the chip's `step` and the pin's `ramp`."""
        glides = self.spec.kind != "logic" and self.unit == "V"  # Logic needs clean edges.
        step = self._supervisor.guard.chip.step if glides else None
        return min(step or math.inf, (self.spec.ramp or math.inf) * _RAMP_TICK)

    def _approach(self, level: float, watchful: bool = True) -> None:
        """Take every step towards a level but the last."""
        scale, start = self._wire.scale, self.level
        if self.spec.ramp or not watchful:
            # From what the instrument says, in case someone has turned its knob.
            start = self._source.setting() * scale
            if not math.isfinite(start):
                raise BenchFault(
                    f"{self.name} (on {self._wire.channel}) gives no level to ramp from."
                )
        ticks = math.ceil(abs(level - start) / self._largest_move - 1e-6)
        for tick in range(1, ticks):
            self._source.set((on_the_way := start + (level - start) * tick / ticks) / scale)
            if self.spec.ramp:
                self._supervisor.clock.sleep(_RAMP_TICK)
                if watchful and tick % _TICKS_PER_LOOK == 0:
                    self._confirm(on_the_way)
                    self._supervisor.glance_in_ramp(self._check_rail)

    def _confirm(
        self,
        level: float,
        suspect: str = "a short or an open",
        was_good: bool = False,
        first: Reading | None = None,
    ) -> None:
        """Wait until the instrument measures what it was set to. `first` is a reading in hand."""
        meter = self._meters.get(self._wire.instrument_unit)
        if meter is None or not self._reads_back():
            return
        scale, source = self._wire.scale, self._range(level)
        stated = source.accuracy.bound(level / scale) + source.step
        patience = _RECOVERY_DEADLINE if was_good else _SETTLING_DEADLINE + self._wire.settle
        deadline = self._supervisor.clock.now() + patience
        while True:
            reading, first = first or meter.read(self._own_reading(level)), None
            # At zero, a current source's own offset runs an open pin up to its compliance.
            if reading.flag and (level or self._wire.instrument_unit == "V"):
                if self._supervisor.ranges.widen(self.name):
                    continue
                self._is_shorted = True
                raise InCompliance(
                    f"{self.name} (on {self._wire.channel}) is in {reading.flag} at "
                    f"{format_quantity(level, self.spec.unit)}. Look for {suspect}; "
                    "if the chip takes that much, raise the pin's compliance.",
                    self.name,
                )
            slack = (stated + reading.accuracy.bound(reading.value)) * abs(scale)
            self._supervisor.guard.check_reading(self.name, reading.value * scale, slack)
            if abs(reading.value * scale - level) <= slack:
                return
            # With its rail gone, a chip is fed through its other pins, so there is no time.
            has_dropped = was_good and abs(reading.value * scale) < abs(level) / 2
            if has_dropped or self._supervisor.clock.now() > deadline:
                if was_good:
                    self._audit()  # It can tell an output that someone has changed.
                raise BenchFault(
                    f"{self.name} (on {self._wire.channel}) is set to "
                    f"{format_quantity(level, self.spec.unit)} but reads "
                    f"{format_quantity(reading.value * scale, self.spec.unit)}. Check the wiring."
                )
            self._supervisor.clock.sleep(_RAMP_TICK)

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        own = unit == self.spec.unit
        meter = self._meters.get(self._wire.instrument_unit if own else unit)
        if meter is None or not (own or self._direct):
            return super()._read(unit, span, integration)
        if own:
            widest = max(self._setup.span, abs(self.level / self._wire.scale))
            return self._measure(unit, meter, widest, widest, integration)
        wanted = self._wire.read_range or span or None
        noting = Meter(meter.range_for, partial(self._read_load, meter))
        return self._measure(unit, noting, wanted, self._setup.compliance, integration)

    def _read_load(self, meter: Meter, setup: MeterSetup) -> Reading:
        widest = MeterSetup(self._setup.compliance, min(setup.integration, MeterSetup.integration))
        is_narrow = meter.range_for(setup.span).high < widest.span
        self._supervisor.ranges.note(self.name, partial(meter.read, widest) if is_narrow else None)
        return meter.read(setup)
