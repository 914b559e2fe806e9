"""A chip in its socket with the instruments around it: what a procedure works with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from synbench.bench import shutdown, waveform_pins
from synbench.bench.guard import Guard
from synbench.bench.interrupts import signals_wait
from synbench.bench.level_pin import LevelPin
from synbench.bench.pin import FixedPin, Panel, Pin
from synbench.bench.toml_files import located
from synbench.bench.waveform_pins import Probe, PulsePin, WatchedPin
from synbench.chips.chip import Chip, PinSpec
from synbench.core.capabilities import Digitizer
from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, Refused, unknown
from synbench.core.readings import Trace
from synbench.core.trains import Train
from synbench.core.wiring import Channel, Wiring
from synbench.instruments.link import Link
from synbench.instruments.registry import DRIVERS

if TYPE_CHECKING:
    from pyvisa import ResourceManager

Levels = Mapping[str, float | str]


class Pins(dict[str, Pin]):
    def __missing__(self, name: str) -> NoReturn:
        raise unknown("pin", name, self)


class Bench:
    """Making one opens nothing, and refuses a wiring or a level that cannot work."""

    def __init__(
        self,
        chip: Chip,
        wiring: Wiring,
        manager: "Callable[[], ResourceManager]",
        clock: Clock,
        log: Callable[[str, str, str], None],
        levels: Levels,
    ) -> None:
        self.chip = chip
        self.clock = clock
        self._wiring = wiring
        self._log = log
        self._panel = Panel(Guard(chip), clock, self.power_down)
        wired = {c.instrument for w in wiring.pins.values() for c in (w.channel, w.sense) if c}
        self._drivers = {
            name: DRIVERS[entry.driver](Link(name, entry, manager, clock, log))
            for name, entry in wiring.instruments.items()
            if name in wired
        }
        self.pins = Pins({spec.name: self._make_pin(spec) for spec in chip.specs})
        self.unconfirmed: list[str] = []
        """The pins that the last shutdown could not confirm as off."""
        self._working = self._plan_power_up(levels)

    @property
    def levels(self) -> dict[str, float]:
        return dict(self._panel.guard.levels)

    @property
    def is_powered(self) -> bool:
        return self._panel.state == "on"

    def set(self, levels: Levels) -> None:
        """Change several pins, in an order that the chip allows, or refuse them all."""
        target = {name: self.pins[name]._parse(level) for name, level in levels.items()}
        route = self._panel.guard.route(target)
        for name, level in route:
            self.pins[name]._check_level(level)
        for name, level in route:
            self.pins[name].set(level)

    @contextmanager
    def holding(self, levels: Levels) -> Iterator[None]:
        """Set some pins for a block. After it, every pin is back where it was."""
        before = self.levels
        self.set(levels)
        try:
            yield
        except KeyboardInterrupt:
            self.power_down()
            raise
        finally:
            if self._panel.state != "off":
                self.set(before)

    def pulse_input(self, name: str) -> PulsePin:
        pin = self.pins[name]
        if not isinstance(pin, PulsePin):
            raise Refused(f"{name} is not on a pulse generator. Wire it to one in the bench file.")
        return pin

    def capture(
        self,
        pins: Sequence[str],
        duration: float,
        interval: float,
        *,
        stimulus: tuple[str, Train] | None = None,
        swings: Mapping[str, tuple[float, float]] | None = None,
    ) -> dict[str, Trace]:
        """Scope traces of `pins`, with at most `interval` between samples.

        `stimulus` plays a train into a pulse input; that pin is captured too, and its first pulse
        is time zero. `swings` gives a pin's lowest and highest expected value, for finer steps.
        """
        played = (self.pulse_input(stimulus[0]), stimulus[1]) if stimulus else None
        watched = self._watched([stimulus[0], *pins] if stimulus else pins)
        return waveform_pins.capture(watched, duration, interval, swings or {}, played)

    def longest_capture(self, pins: Sequence[str], interval: float) -> float:
        return waveform_pins.longest_capture(self._watched(pins), interval)

    def report(self, event: str) -> None:
        """Put on the run's record something that went wrong and was dealt with."""
        self._log("bench", "!", event)

    @contextmanager
    def on_paper(self) -> Iterator[None]:
        """For a block, requests are checked and nothing is sent. Readings are NaN."""
        state, before = self._panel.state, self.levels
        if state == "off":
            self._panel.guard.levels.update(self._working)
        self._panel.state = "paper"
        try:
            yield
        finally:
            self._panel.state = state
            self._panel.guard.levels.update(before)

    def connect(self) -> dict[str, str]:
        """Each instrument's identity. Changes no output."""
        return {name: driver.connect() for name, driver in self._drivers.items()}

    def live_pins(self) -> list[str]:
        return [name for name, pin in self.pins.items() if pin._output and pin._output.is_on()]

    def power_up(self) -> None:
        """Every output must be off."""
        self._panel.state = "on"
        try:
            for name, level in self._working.items():
                self.pins[name]._switch_on()
                self.pins[name].set(level)
        except BaseException:
            self.power_down()
            raise

    def shutdown_steps(self) -> list[shutdown.ShutdownStep]:
        return [
            shutdown.ShutdownStep(
                name, channel.instrument, pin._output.how_to_switch_off(), name in self.chip.rails
            )
            for name, pin in reversed(self.pins.items())
            if pin._output and (channel := self._wiring.pins[name].channel)
        ]

    def power_down(self) -> None:
        """Play the shutdown, if the bench is powered. See `unconfirmed` afterwards."""
        with signals_wait():
            if self.is_powered:
                self.switch_off()

    def switch_off(self) -> None:
        """Play the shutdown, whoever powered the bench."""
        with signals_wait():
            self._panel.state = "off"
            self._panel.guard.levels.update(dict.fromkeys(self._working, 0.0))
            links = {name: driver.link for name, driver in self._drivers.items()}
            self.unconfirmed = shutdown.play(self.shutdown_steps(), links, self.clock)

    def require_off(self) -> None:
        if self.unconfirmed:
            where = (f"{name} (on {self._wiring.pins[name].channel})" for name in self.unconfirmed)
            raise BenchFault(f"not confirmed off: {', '.join(where)}. Switch off by hand, now.")

    def disconnect(self) -> None:
        for driver in self._drivers.values():
            driver.close()

    def _plan_power_up(self, levels: Levels) -> dict[str, float]:
        given = {self.pins[name.strip().lower()].name: level for name, level in levels.items()}
        self._working = {}
        with self.on_paper():
            for name, pin in self.pins.items():
                if name in given or pin.spec.kind != "output":
                    fixed = self._wiring.pins[name].fixed
                    pin.set(given.get(name, pin.spec.nominal if fixed is None else fixed))
            return self.levels

    def _watched(self, names: Sequence[str]) -> list[WatchedPin]:
        pins = [self.pins[name] for name in dict.fromkeys(names)]
        if others := [pin.name for pin in pins if not isinstance(pin, WatchedPin)]:
            raise Refused(f"{others[0]} is not on a scope. Wire it to one in the bench file.")
        return [pin for pin in pins if isinstance(pin, WatchedPin)]

    def _make_pin(self, spec: PinSpec) -> Pin:
        wire = self._wiring.pins[spec.name]
        if wire.channel is None:
            return FixedPin(spec, wire, self._panel)
        with located(f"pins.{spec.name}"):
            channel = self._drivers[wire.channel.instrument].channel(wire.channel.number)
            watcher = wire.channel if spec.kind == "output" else wire.sense
            probe = self._probe(watcher) if watcher else None
        trust = self._wiring.instruments[wire.channel.instrument].accuracy
        if spec.kind == "output":
            return WatchedPin(spec, wire, self._panel, trust, probe)
        if spec.kind == "pulse":
            return PulsePin(spec, wire, self._panel, trust, probe, channel)
        return LevelPin(spec, wire, self._panel, trust, channel)

    def _probe(self, channel: Channel) -> Probe:
        driver = self._drivers[channel.instrument]
        driver.channel(channel.number)
        if not isinstance(driver, Digitizer):
            raise Refused(f"{channel} is not a scope channel. Name one that is.")
        return Probe(driver, channel.number)
