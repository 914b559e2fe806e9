"""A chip in its socket with the instruments around it: what a procedure works with."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NoReturn

from synbench.bench import shutdown, verify, waveform_pins
from synbench.bench.control import Control
from synbench.bench.digital import Digital
from synbench.bench.dose import DoseMeter
from synbench.bench.following import followers
from synbench.bench.guard import Guard
from synbench.bench.instrument_set import Backend, InstrumentSet
from synbench.bench.interrupts import signals_wait
from synbench.bench.level_pin import LevelPin
from synbench.bench.make_pin import make_pin
from synbench.bench.pin import Pin
from synbench.bench.signal_pin import SignalPin
from synbench.bench.simple_pins import ManualPin
from synbench.bench.supervisor import DriverClock, Supervisor, WatchfulClock
from synbench.bench.temperature import Temperature
from synbench.bench.waveform_pins import PulsePin, WatchedPin
from synbench.chips.chip import Chip, Mode
from synbench.core.errors import BenchFault, Refused, unknown
from synbench.core.quantities import parse_quantity
from synbench.core.readings import Trace
from synbench.core.spikes import Spikes
from synbench.core.trains import Train
from synbench.core.wiring import TEMPERATURE, Wiring
from synbench.instruments.link import Link

Levels = Mapping[str, float | str]


class Pins(dict[str, Pin]):
    def __missing__(self, name: str) -> NoReturn:
        raise unknown("pin", name, self)


class Controls(dict[str, Control]):
    def __missing__(self, name: str) -> NoReturn:
        if name == TEMPERATURE:
            raise Refused("this bench has no chamber. Add [temperature] to its bench file.")
        raise unknown("pin", name, self)


class Bench:
    """Making one opens nothing, and refuses a wiring or a level that cannot work."""

    def __init__(self, chip: Chip, wiring: Wiring, backend: Backend, levels: Levels) -> None:
        self.chip = chip
        self.doses = DoseMeter(chip.doses, wiring.budgets, backend.clock)
        self._wiring = wiring
        self._backend = backend
        self._shutting = threading.RLock()
        self._supervisor = Supervisor(
            Guard(chip), self.doses, backend.clock, self._switch_off_once, polls=backend.polls
        )
        self._supervisor.lead = self._lead
        self.clock = WatchfulClock(self._supervisor)
        watched = replace(backend, clock=DriverClock(self._supervisor), ask=self.ask)
        self._instruments = InstrumentSet(wiring, watched)
        self.pins = Pins(
            {
                spec.name: make_pin(spec, wiring, self._supervisor, self._instruments)
                for spec in chip.specs
            }
        )
        self.controls = Controls(self.pins)
        """Whatever can be set or read, by name: pins, register fields, and `temperature`."""
        self._digital = Digital(wiring, self._supervisor, self._instruments, self.report)
        self._registers = self._digital.registers
        self.controls |= self._registers.controls
        self.temperature: Temperature | None = None
        """None unless the bench file has a chamber or a thermometer. `read()` gives kelvin."""
        if wire := wiring.temperature:
            self.temperature = Temperature(wire, self._supervisor, self._instruments, backend.log)
            self.controls[TEMPERATURE] = self.temperature
        self.unconfirmed: list[str] = []
        """The pins that the last shutdown could not confirm as off."""
        self._working = self._plan_power_up(levels)

    @property
    def levels(self) -> dict[str, float]:
        return dict(self._supervisor.guard.levels)

    @property
    def die(self) -> tuple[str, str, bool]:
        """What finds the die's record: the chip, the die's name, and whether it is a served one."""
        return self._wiring.chip, self._wiring.die, self._wiring.simulated

    @property
    def is_powered(self) -> bool:
        return self._supervisor.state == "on"

    def set(self, levels: Levels) -> None:
        """Change several controls, in an order that the chip allows, or refuse them all."""
        self._supervisor.require_power()
        guard, target = self._supervisor.guard, self.levels
        fields = self._registers.parse(levels)
        named = {self.controls[name] for name in levels if name not in self._registers.controls}
        asked = [name for name, control in self.controls.items() if control in named]
        for name in asked:  # In the chip's order, so "high" follows a new rail.
            target[name] = self.controls[name]._parse(levels[name], target)
        others = {
            name: target[name]
            for name in asked
            if name not in self.pins and target[name] != guard.levels.get(name)
        }
        if others:
            guard.check(others)
        following = followers(self.pins, guard.levels, target, asked)
        target |= following
        of_pins = guard.route({n: target[n] for n in (*levels, *following) if n in self.pins})
        # A slow control goes first, so that no pin has to wait for it at its new level.
        route = sorted([*of_pins, *others.items()], key=lambda move: self.controls[move[0]].returns)
        for name, level in route:
            self.controls[name]._check_level(level)
        if route:
            self.doses.check(target)
            self._supervisor.glance()
        for name, level in route:
            self.controls[name]._set_alone(level)
        self._registers.set(fields)

    def select(self, cell: int | None) -> None:
        """Select a cell of the chip's array. With None, its `enable` line selects none."""
        if (array := self.chip.array) is None:
            raise Refused(f"{self.chip.name} has no cells. Add [array] to its chip file.")
        numbers = [] if cell is None else array.addresses(cell)
        if array.enable:
            numbers.append(((array.enable,), cell is not None))
        elif cell is None:
            raise Refused("a cell is always selected. Give [array] an 'enable' line.")
        levels: dict[str, float | str] = {}
        for lines, number in numbers:
            for bit, line in enumerate(lines):
                is_pin = line in self.pins
                levels[line] = ("low", "high")[number >> bit & 1] if is_pin else int(number)
        self.set(levels)

    def mode(self, name: str) -> Mode:
        if name not in self.chip.modes:
            raise unknown(f"mode of {self.chip.name},", name, self.chip.modes)
        return self.chip.modes[name]

    def enter(self, mode: str) -> None:
        """Go to one of the chip's modes, by the way that the chip declares."""
        self._travel(self.mode(mode).resolve)

    def ask(self, text: str) -> None:
        """Have the person at the bench do something. A simulated bench goes straight on."""
        if self._supervisor.state != "checking":
            with self._supervisor.asking():
                self._backend.ask(text)

    @contextmanager
    def holding(self, levels: Levels) -> Iterator[None]:
        """Set some controls for a block. After it, all but a temperature are back as they were."""
        before = {name: at for name, at in self.levels.items() if self.controls[name].returns}
        self.set(levels)
        try:
            yield
        except KeyboardInterrupt:
            self.power_down()
            raise
        finally:
            if self._supervisor.state != "off":
                self._travel(lambda present: {**present, **before})

    def pulse_input(self, name: str) -> PulsePin:
        pin = self.pins[name]
        if not isinstance(pin, PulsePin):
            raise Refused(f"{name} is not on a pulse generator. Wire it to one in the bench file.")
        return pin

    def signal_input(self, name: str) -> SignalPin:
        """An analog input, whose `playing(waveform)` is a block in which that waveform plays."""
        pin = self.pins[name]
        if not isinstance(pin, SignalPin):
            raise Refused(
                f'{name} cannot play a waveform. Give it kind = "signal" in the chip file, and a '
                "generator that plays sines in the bench file."
            )
        return pin

    def capture(
        self,
        pins: Sequence[str],
        duration: float,
        interval: float,
        *,
        stimulus: tuple[str, Train | Spikes] | None = None,
        swings: Mapping[str, tuple[float, float]] | None = None,
        during: Callable[[], object] | None = None,
        ac: Sequence[str] = (),
    ) -> dict[str, Trace]:
        """Record `pins` on the scope for `duration` seconds, and give a `Trace` for each, by name.

        Samples are at most `interval` seconds apart. `stimulus`, a pin and a train, plays that
        train; the pin is captured too, and its first pulse is time zero. If it is `playing`
        already, the capture starts at its next pulse. `swings` maps a pin to the lowest and
        highest value that you expect on it, so that the scope can use a finer range. `during` is
        called once the scope is recording, to set a level, say. A `stimulus` may also be an event
        port and `Spikes`; the first event is then time zero. The pins in `ac` are AC coupled,
        which takes away their mean, and some of whatever is slower than about 50 Hz.
        """
        played = edge = None
        if stimulus and isinstance(stimulus[1], Spikes):
            request = self._digital.port(stimulus[0], "in").request
            send = self._digital.prepare(None, 0.0, (stimulus[0], stimulus[1]))
            edge = self._watched([request])[0]
            pins, during = [request, *pins], _in_turn(send, during)
        elif stimulus and not isinstance(stimulus[1], Spikes):
            pins, played = [stimulus[0], *pins], (self.pulse_input(stimulus[0]), stimulus[1])
        watched = self._watched(pins)
        return waveform_pins.capture(
            watched,
            duration,
            interval,
            swings or {},
            played,
            during,
            edge,
            [ac] if isinstance(ac, str) else ac,
        )

    def events(
        self,
        port: str | None,
        duration: float | str,
        *,
        stimulus: tuple[str, Spikes] | None = None,
        lossy: bool = False,
    ) -> Spikes:
        """Record the address events of a `port` for `duration` seconds, from time zero.

        `stimulus`, a port and `Spikes.at(times, addresses)`, sends events on the same time axis.
        If events were lost, it raises; with `lossy`, it counts them in the result's `lost`.
        """
        return self._digital.events(port, parse_quantity(duration, "s"), stimulus, lossy)

    def longest_capture(self, pins: Sequence[str], interval: float) -> float:
        return waveform_pins.longest_capture(self._watched(pins), interval)

    def audit(self) -> None:
        """Ask every source whether it still holds its level. The pins do so every few seconds."""
        self._supervisor.audit(always=True)
        self._digital.verify()

    def report(self, event: str) -> None:
        """Put on the run's record something that went wrong and was dealt with."""
        self._backend.log("bench", "!", event)

    @contextmanager
    def checking_only(self) -> Iterator[None]:
        """For a block, requests are checked and nothing is sent. Readings are NaN."""
        with self._supervisor.turn:
            yield from self._pretend()

    def _pretend(self) -> Iterator[None]:
        guard = self._supervisor.guard
        state, before, waiting = self._supervisor.state, self.levels, set(guard.waiting)
        if state == "off":
            guard.levels.update(self._working)
            guard.waiting -= self._working.keys()
        self._supervisor.state = "checking"
        try:
            yield
        finally:
            self._supervisor.state = state
            for name in guard.levels.keys() - before.keys():
                del guard.levels[name]
            guard.levels.update(before)
            guard.waiting = waiting
            if state == "on":
                self.doses.drop_plans()

    def connect(self) -> dict[str, str]:
        """Each instrument's identity. Changes no output."""
        return self._instruments.connect()

    def links(self) -> dict[str, Link]:
        return {name: driver.link for name, driver in self._instruments.drivers.items()}

    def claims(self) -> list[Link]:
        """What a run has to lock."""
        return self._instruments.claims()

    def live_pins(self) -> list[str]:
        return [name for name, pin in self.pins.items() if pin._switch and pin._switch.is_on()]

    def unwatched(self) -> list[str]:
        """The pins that only this process can switch off."""
        return [step.pin for step in self.watchdog_steps() if step.how is None]

    def unread(self) -> list[str]:
        """The pins whose level cannot be read back. Known once connected."""
        return [name for name, pin in self.pins.items() if not pin._reads_back()]

    def power_up(self) -> None:
        """Every output must be off."""
        if self._supervisor.state != "off":
            raise Refused("the bench is powered already.")
        with self._supervisor.turn:
            self._bring_up()

    def _bring_up(self) -> None:
        self._supervisor.state, self._supervisor.is_down, self._supervisor.fault = "on", False, None
        self.doses.drop_plans()
        try:
            self._digital.begin_power_up()
            fields = {n: at for n, at in self._working.items() if n in self._registers.controls}
            self._supervisor.guard.levels.update(fields)  # They are written after the last pin.
            # A board that was reset and cannot be asked may be anywhere.
            for pin in reversed(self.pins.values()):
                if isinstance(pin, LevelPin) and not pin._reads_back():
                    pin._source.set(0.0)
            # A bring-up starts with every pin at zero, and makes tests of its own.
            tests = any(self._working.get(name) for name in self.pins)
            if tests:
                verify.verify_pads(self.pins, self._switch_off_alone)
            for name, control in self.controls.items():
                control._switch_on()
                if name in self._working and name not in fields:
                    if tests and name in self.pins:
                        verify.verify_level(self.pins[name], self._working[name])
                    control.set(self._working[name])
                    for check in self._supervisor.rail_checks:
                        check()
            for pin in self.pins.values():
                verify.expect_test_pulse(pin)
            self._supervisor.has_moved = False
        except BaseException:
            self.power_down()
            raise

    def shutdown_steps(self) -> list[shutdown.ShutdownStep]:
        return [
            shutdown.ShutdownStep(
                name,
                channel.instrument,
                switch.commands() if switch.commands else None,
                name in self.chip.rails,
                pin.spec.kind != "pulse" and bool(pin.spec.high.of or pin.spec.low.of),
                pin.spec.timed_below is not None,
            )
            for name, pin in reversed(self.pins.items())
            if (switch := pin._switch) and (channel := self._wiring.pins[name].channel)
        ]

    def watchdog_steps(self) -> list[shutdown.ShutdownStep]:
        """With the commands that the bench file gives in place of an adapter's functions."""
        return [
            replace(step, how=step.how or self._instruments.off_commands(channel))
            for step in self.shutdown_steps()
            if (channel := self._wiring.pins[step.pin].channel)
        ]

    def release_manual_pins(self) -> None:
        """Begin an orderly shutdown, in which each knob is turned to zero in its turn.

        `power_down` must follow. It waits for nobody.
        """
        steps = self.shutdown_steps()
        while self.is_powered and any(isinstance(self.pins[s.pin], ManualPin) for s in steps):
            with self._supervisor.acting():
                if isinstance(pin := self.pins[steps[0].pin], ManualPin):
                    pin._apply(0.0)
                self._supervisor.guard.waiting.add(pin.name)  # No poll may find fault with it.
                self._play([steps.pop(0)])

    def power_down(self) -> None:
        """Play the shutdown, if the bench is powered. See `unconfirmed` afterwards."""
        self._switch_off_once()
        self._supervisor.fault = None  # Whoever calls this has dealt with it.

    def _switch_off_once(self) -> None:
        """If another thread is playing the shutdown, wait for its end."""
        with signals_wait(), self._shutting:
            if self.is_powered:
                self.switch_off()

    def switch_off(self) -> None:
        """Play the shutdown, whoever powered the bench."""
        with signals_wait(), self._shutting:
            self._supervisor.state, self._supervisor.is_down = "off", False
            self._supervisor.guard.levels.update(dict.fromkeys(self._working, 0.0))
            self._supervisor.guard.waiting = set(self._working)
            steps = self.shutdown_steps()
            self.unconfirmed = [step.pin for step in steps]
            self.unconfirmed = self._play(steps)
            if self.temperature and not self.temperature.switch_off():
                self.report("the chamber's off() failed, so it may still be running")
            with suppress(OSError):
                self.doses.stop(self.unconfirmed)
            self._supervisor.is_down = True

    def require_off(self) -> None:
        if self.unconfirmed:
            where = (f"{name} (on {self._wiring.pins[name].channel})" for name in self.unconfirmed)
            raise BenchFault(f"not confirmed off: {', '.join(where)}. Switch off by hand, now.")

    def disconnect(self) -> None:
        self._instruments.close()

    def _travel(self, goal: Callable[[Mapping[str, float]], Mapping[str, float]]) -> None:
        """To the levels that `goal` gives, through the `via` of a mode that is left or entered."""
        ends = (self.levels, goal(self.levels))
        here, there = (
            [m for m in self.chip.modes.values() if m.resolve(end) == end] for end in ends
        )
        for mode in [*here, *there]:
            if mode.via and not (mode in here and mode in there):
                self._set_changed(self.mode(mode.via).resolve(self.levels))
        self._set_changed(goal(self.levels))

    def _set_changed(self, levels: Mapping[str, float]) -> None:
        """A logic pin that is not named can follow its rail."""
        present = self.levels
        self.set({name: level for name, level in levels.items() if level != present.get(name)})

    def _lead(self, name: str, level: float) -> bool:
        if leads := bool(followers(self.pins, self.levels, self.levels | {name: level}, [name])):
            self.set({name: level})
        return leads

    def _switch_off_alone(self, pin: str) -> None:
        if self._play([step for step in self.shutdown_steps() if step.pin == pin]):
            raise BenchFault(f"{pin} did not go off after its pad's test. Check its instrument.")

    def _play(self, steps: list[shutdown.ShutdownStep]) -> list[str]:
        switches = {name: pin._switch for name, pin in self.pins.items() if pin._switch}
        others = {name: switch.function for name, switch in switches.items() if switch.function}
        rails = [self.pins[name] for name in self.chip.rails]
        is_latched = any(isinstance(rail, LevelPin) and rail._is_shorted for rail in rails)
        return shutdown.play(
            steps,
            self.links(),
            self._backend.clock,
            others,
            lambda pin: self.pins[pin]._wind_down(),
            hold_rails=self._supervisor.is_backed_up,
            is_latched=is_latched,
        )

    def _plan_power_up(self, levels: Levels) -> dict[str, float]:
        given = {self.controls[name.strip().lower()].name: level for name, level in levels.items()}
        self._working = {}
        with self.checking_only():
            for name, control in self.controls.items():
                level = given.get(name, control._usual_level())
                if level is not None and name not in self._registers.controls:
                    control.set(level)
            self._supervisor.guard.levels.update(self._registers.plan(given))
            return self.levels

    def _watched(self, names: Sequence[str]) -> list[WatchedPin]:
        pins = [self.pins[name] for name in dict.fromkeys(names)]
        if others := [pin.name for pin in pins if not isinstance(pin, WatchedPin)]:
            raise Refused(f"{others[0]} is not on a scope. Wire it to one in the bench file.")
        return [pin for pin in pins if isinstance(pin, WatchedPin)]


def _in_turn(*actions: Callable[[], object] | None) -> Callable[[], object]:
    return lambda: [action() for action in actions if action]


def supervisor_of(bench: Bench) -> Supervisor:
    """For the runner. A procedure has no business with it."""
    return bench._supervisor


def is_simulated(bench: Bench) -> bool:
    """Whether a model stands in for the die, in a dry run or on a served bench."""
    return bench._backend.is_dry or bench._wiring.simulated
