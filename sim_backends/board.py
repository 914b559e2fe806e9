"""The test board: nets between instrument terminals and a chip model, and the order of events."""

import heapq
import itertools
import math
import traceback
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, SynbenchError
from synbench.core.wiring import Channel, PinWiring
from synbench.sim_backends.cabling import Cabling
from synbench.sim_backends.chip_logic import ChipLogic
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.pads import NO_DEFECTS, Defects, Pads
from synbench.sim_backends.pickup import Pickup
from synbench.sim_backends.recording import Recording
from synbench.sim_backends.signals import Drive as Drive
from synbench.sim_backends.signals import Pulses, Signal, Steady
from synbench.sim_backends.surroundings import Surroundings
from synbench.sim_backends.waves import Wave

_MOST_PULSES_PER_SPAN = 1_000_000
_SUPPLY_IS_UP = 0.5
_ZERO = Steady(0.0)


class Terminal:
    """One instrument channel's end of a net. It tells nothing about the chip."""

    def __init__(self, board: "Board", pin: str | None, source: "Terminal | None" = None) -> None:
        self._board = board
        self.pin = pin
        self.source = source or self
        """The terminal whose output this one watches."""
        self.applied: Drive | None = None

    @property
    def attenuation(self) -> float:
        """A scope's input sees the instrument's end of the net divided by this."""
        if not self.pin:
            return 1.0
        wire = self._board.pins[self.pin]
        return wire.probe * wire.sense_scale / wire.scale

    def drive(self, drive: Drive | None) -> None:
        """From now on. `None` leaves the net open."""
        if drive != self.applied:
            self.applied = drive
            self._board.steady_levels = None
            if self.pin:
                self._board.pads.force(self.pin, drive.level if drive and drive.unit == "A" else 0)
            self._board.advance(self._board.now)

    def record(self, unit: str) -> Recording:
        """Follow the net's voltage or current from now, until the recording is closed."""
        return self._board.record(self.source, unit)


class Board:
    """Lazy: nothing happens until `sync`, which plays what is due in the order of time."""

    def __init__(
        self,
        model: ChipModel,
        pins: Mapping[str, PinWiring],
        clock: Clock,
        defects: Defects = NO_DEFECTS,
        surroundings: Surroundings | None = None,
    ) -> None:
        self.model = model
        self.surroundings = surroundings or Surroundings(pins)
        self._cabling = Cabling(model, pins, self.surroundings)
        self.pads = Pads(model, pins, defects)
        self.logic: ChipLogic | None = None
        """For a chip with buses or event ports."""
        self.after_sync: list[Callable[[], None]] = []
        self.polled_until = 0.0
        """A simulated wait spares its polls. Until this time, a real one would be making them."""
        self.steady_levels: dict[str, float] | None = None
        """What the sources give while none of them plays a train, until one is set again."""
        self._model_failed = False
        self.pins = pins
        self.clock = clock
        self.now = clock.now()
        """The time for simulated instruments. During a scheduled action, that action's time."""
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._recordings: list[tuple[Terminal, str, Recording]] = []
        self._terminals: dict[Channel, Terminal] = {}
        self._drivers: dict[str, Terminal] = {}
        for pin, wire in pins.items():
            if wire.channel:
                self._drivers[pin] = self._terminals[wire.channel] = Terminal(self, pin)
                if wire.sense:
                    self._terminals[wire.sense] = Terminal(self, pin, self._drivers[pin])

    def fit_chip(self, rails: Sequence[str], above_rails: frozenset[str]) -> None:
        """Learn what a model need not know: the supply's name, and the pads with no diode to it."""
        self.pads.above_rails = above_rails
        if rails and self.pads.supply not in self.pins:
            self.pads.supply, self.steady_levels = rails[0], None

    def terminal(self, channel: Channel) -> Terminal:
        """A channel that serves no pin has nothing attached."""
        return self._terminals.setdefault(channel, Terminal(self, None))

    def schedule(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._events, (max(time, self.now), next(self._order), action))

    def next_event(self) -> float:
        return self._events[0][0] if self._events else math.inf

    def sync(self) -> None:
        """Catch up with the clock."""
        target = self.clock.now()
        while self._events and self._events[0][0] <= target:
            time, _, action = heapq.heappop(self._events)
            if time > self.now:
                self.advance(time)
            action()
        if target > self.now:
            self.advance(target)
        for action in self.after_sync:
            action()

    @property
    def recorded(self) -> set[str]:
        """The pins that an instrument is following."""
        return {end.pin for end, _, recording in self._recordings if end.pin and recording.is_open}

    def levels(self) -> dict[str, float]:
        """Every wired pin's level now. A pulsed pin gives its base."""
        levels, _ = self._sourced(self.now)
        return {pin: levels[pin] for pin in self.pins}

    def record(self, terminal: Terminal, unit: str) -> Recording:
        recording = Recording(self.now)
        is_sourced = terminal.applied is not None and terminal.applied.unit == unit
        if terminal.pin and not is_sourced and (path := self._cabling.path(terminal.pin, unit)):
            talks = path.is_voltage and self.surroundings.conditions.crosstalk
            neighbours = self._record_pulse_inputs(terminal) if talks else []
            recording = Pickup(self.now, path, neighbours)
        self._recordings.append((terminal, unit, recording))
        self.advance(self.now)
        return recording

    def _record_pulse_inputs(self, victim: Terminal) -> list[Recording]:
        entries = [
            (terminal, "V", Recording(self.now))
            for pin, terminal in self._drivers.items()
            if pin in self.model.pulsed and self.pins[pin].unit == "V" and terminal is not victim
        ]
        self._recordings += entries
        return [recording for _, _, recording in entries]

    def advance(self, until: float) -> None:
        """Run the model under the present drives. An empty span shows it a change at once."""
        while True:
            stimulus = self._stimulus(self._span_end(until))
            response = self._respond(stimulus)
            if response.until is not None:
                stimulus = replace(stimulus, stop=response.until)
            self._recordings = [entry for entry in self._recordings if entry[2].is_open]
            for terminal, unit, recording in self._recordings:
                recording.extend(stimulus.stop, self._seen(terminal, unit, stimulus, response))
            self.now = stimulus.stop
            for _, _, recording in self._recordings:
                if recording.watcher and recording.is_open:
                    recording.watcher()
            if self.now >= until:
                return

    def _respond(self, stimulus: Stimulus) -> Response:
        """A model that raises does so once. The shutdown that follows must not meet it again."""
        if self._model_failed:
            return Response()
        try:
            if self.logic is None:
                return self.pads.advance(stimulus)
            stimulus = self.logic.complete(stimulus, self.recorded)
            return self.logic.pass_on(stimulus, self.pads.advance(stimulus))
        except Exception as error:
            self._model_failed = True
            if isinstance(error, SynbenchError) and "drives" in self.model.handles:
                raise BenchFault(str(error)) from None
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise BenchFault(
                f"the model of {self.model.name} raised {type(error).__name__}: {error} "
                f"({frame.filename}, line {frame.lineno})"
            ) from error

    def _span_end(self, until: float) -> float:
        if self.steady_levels is not None:
            return until
        for pin, terminal in self._drivers.items():
            schedule = terminal.applied.schedule if terminal.applied else None
            if schedule is None or schedule.end <= self.now or not len(schedule.rises):
                continue
            begin = max(self.now, schedule.start)
            if pin not in self.model.pulsed and (wave := self._wave(terminal)):
                if pin not in self.model.analog:
                    until = min(until, wave.stair(self.now)[1])
            elif pin in self.model.pulsed:
                cycles = max(1, _MOST_PULSES_PER_SPAN // len(schedule.rises))
                until = min(until, begin + cycles * schedule.period)
            else:
                rises, falls = schedule.edges(self.now, begin + 2 * schedule.period)
                if len(rises):
                    until = min(until, float(rises[0] if rises[0] > self.now else falls[0]))
        return until

    def _stimulus(self, stop: float) -> Stimulus:
        """It ends before `stop` if the conditions change what the chip sees."""
        temperature, steady_until = self.surroundings.room.steady_from(self.now)
        levels, pulses = self._sourced(stop := min(stop, steady_until))
        if (end := self._cabling.deliver(levels, pulses, self.now, stop)) < stop:
            pulses = self._sourced(end)[1]
        driven = frozenset(levels)
        drives = self._drives() if "drives" in self.model.handles else {}
        signals = {
            pin: wave.scaled(self.pins[pin].scale)
            for pin in self.model.analog & self._drivers.keys()
            if (wave := self._wave(self._drivers[pin]))
        }
        return Stimulus(
            self.now, end, levels, pulses, driven, temperature, self.surroundings, drives, signals
        )

    def _drives(self) -> dict[str, Drive]:
        return {pin: each.applied for pin, each in self._drivers.items() if each.applied}

    def _sourced(self, stop: float) -> tuple[dict[str, float], dict[str, Pulses]]:
        if self.steady_levels is not None:
            return defaultdict(float, self.steady_levels), {}
        levels: dict[str, float] = defaultdict(float)
        pulses: dict[str, Pulses] = {}
        for pin, terminal in self._drivers.items():
            wire = self.pins[pin]
            if terminal.applied is None or terminal.applied.unit != wire.instrument_unit:
                continue
            if pin not in self.model.pulsed and (wave := self._wave(terminal)):
                level = wave.middle if pin in self.model.analog else wave.stair(self.now)[0]
                levels[pin] = level * wire.scale
                continue
            signal = self._applied(terminal, stop, wire.scale)
            if isinstance(signal, Pulses) and pin in self.model.pulsed:
                levels[pin], pulses[pin] = signal.base, signal
            else:
                levels[pin] = signal.value(self.now)
        supply_wire = self.pins.get(self.pads.supply)
        supply = (supply_wire and supply_wire.fixed) or levels.get(self.pads.supply, 0.0)
        for pin, wire in self.pins.items():
            if wire.follows and levels.get(pin, 0.0) > _SUPPLY_IS_UP:
                levels[pin] = self.pins[wire.follows].fixed or levels.get(wire.follows, 0.0)
            elif wire.fixed is not None and wire.unit == "V":
                levels[pin] = math.copysign(min(abs(wire.fixed), abs(supply)), wire.fixed)
            elif wire.fixed is not None:
                levels[pin] = wire.fixed if abs(supply) > _SUPPLY_IS_UP else 0.0
        if all(not d.schedule or d.schedule.end <= self.now for d in self._drives().values()):
            self.steady_levels = dict(levels)
        return levels, pulses

    def _applied(self, terminal: Terminal, stop: float, scale: float = 1.0) -> Signal:
        drive = terminal.applied
        assert drive is not None
        scale *= self._delivered(terminal, drive)
        if drive.schedule is None or drive.schedule.end <= self.now:
            return Steady(drive.level * scale)
        return Pulses(
            drive.level * scale, drive.peak * scale, *drive.schedule.edges(self.now, stop)
        )

    def _wave(self, terminal: Terminal) -> Wave | None:
        """What a generator plays now, unless that is a level or pulses."""
        drive = terminal.applied
        if not (drive and isinstance(drive.wave, Wave) and drive.schedule):
            return None
        is_over = drive.schedule.end <= self.now
        return None if is_over else drive.wave.scaled(self._delivered(terminal, drive))

    def _delivered(self, terminal: Terminal, drive: Drive) -> float:
        """The share of a source's level that is left across its load."""
        return 1 / (1 + drive.resistance / self.pins[terminal.pin].load) if terminal.pin else 1.0

    def _seen(self, terminal: Terminal, unit: str, stimulus: Stimulus, chip: Response) -> Signal:
        """The net at the instrument's end."""
        drive = terminal.applied
        if drive is not None and drive.unit == unit:
            return self._wave(terminal) or self._applied(terminal, stimulus.stop)
        if terminal.pin is None:
            # A current forced into nothing runs the voltage up to the compliance.
            forced = drive.level if drive is not None and unit == "V" else 0.0
            return Steady(math.copysign(math.inf, forced)) if forced else _ZERO
        wire = self.pins[terminal.pin]
        if unit == wire.instrument_unit and wire.unit == "V":
            output = chip.voltages.get(terminal.pin, _ZERO).scaled(1 / wire.scale)
            return self._cabling.voltage(terminal.pin, output)
        if unit == wire.instrument_unit:
            return chip.currents.get(terminal.pin, _ZERO).scaled(1 / wire.scale)
        if wire.scale != 1 or wire.unit != wire.instrument_unit:
            return _ZERO  # A divider or an amplifier hides the chip's load.
        if unit == "V":
            return chip.voltages.get(terminal.pin, _ZERO)
        volts = stimulus.levels.get(terminal.pin, 0.0)
        return self._cabling.current(chip.currents.get(terminal.pin, _ZERO), volts)
