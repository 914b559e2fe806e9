"""What every pin offers, and the state that the pins of one bench share."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NoReturn

from synbench.bench.dose import DoseMeter
from synbench.bench.guard import Guard
from synbench.bench.sources import Meter, Switch
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import MeterSetup
from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, CaptureError, InDoubt, LinkError, Refused, located
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.readings import Accuracy, Reading
from synbench.core.trains import Train
from synbench.core.wiring import PinWiring

Given = float | str | None

_AUDIT_EVERY = 3.0
_GLANCE_EVERY = 0.25
_SHORTEST_IDLE_WAIT = 0.25


@dataclass
class Supervisor:
    guard: Guard
    doses: DoseMeter
    clock: Clock
    on_fault: Callable[[], object]
    state: Literal["off", "on", "checking"] = "off"
    """While checking, levels are checked and remembered, and nothing is sent."""
    audits: list[Callable[[], None]] = field(default_factory=list)
    """Each raises if a pin's instrument no longer holds what it was set to."""
    rail_checks: list[Callable[[], None]] = field(default_factory=list)
    """Each raises if a rail is at its current limit, as it is when the die has latched up."""
    has_moved: bool = False
    """Whether a pin has been set since the rails were checked."""
    is_playing: bool = False
    audited: float = 0.0
    looked: float = 0.0

    def require_power(self) -> None:
        if self.state == "off":
            raise Refused("the bench is not powered. Open it again with open_bench().")

    def audit(self, always: bool = False) -> None:
        """Someone may turn a knob, and a protection may trip. Not while a train times a reading."""
        if self.state != "on" or (self.is_playing and not always):
            return
        if always or self.clock.now() - self.audited >= _AUDIT_EVERY:
            self._look([*self.audits, *self.rail_checks])
            self.audited = self.clock.now()
        elif self.has_moved:
            self._look(self.rail_checks)

    def glance(self) -> None:
        """Check the rails now and then, in a loop that neither waits nor captures."""
        is_due = self.has_moved and self.clock.now() - self.looked >= _GLANCE_EVERY
        if self.state == "on" and is_due and not self.is_playing:
            self._look(self.rail_checks)

    def _look(self, checks: list[Callable[[], None]]) -> None:
        with self.acting():
            try:
                for check in checks:
                    check()
            except LinkError:
                raise
            except BenchFault as fault:
                raise InDoubt(f"{fault} What was measured last is in doubt.") from None
        self.has_moved, self.looked = False, self.clock.now()

    @contextmanager
    def acting(self) -> Iterator[None]:
        """Round every use of an instrument. If one is cut short, levels are no longer known."""
        assert self.state != "checking"
        self.require_power()
        try:
            yield
            self.doses.enforce(self.guard.levels)
        except (Refused, CaptureError):
            raise
        except BaseException:
            self.on_fault()
            raise


class WatchfulClock:
    """The clock that procedures get. Its waits audit the sources, and book a dose that runs."""

    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self.now = supervisor.clock.now

    def sleep(self, seconds: float | str) -> None:
        supervisor, left = self._supervisor, parse_quantity(seconds, "s")
        if not 0 < left < _SHORTEST_IDLE_WAIT:  # A short wait is timing something.
            began = self.now()
            supervisor.audit()
            left -= self.now() - began
        while left > 0 and supervisor.state == "on" and supervisor.doses.is_running:
            with supervisor.acting():
                supervisor.clock.sleep(min(left, 1.0))
            left -= 1.0
        supervisor.clock.sleep(left)


class Pin:
    """One pin of the chip. Levels are the pin's own, in SI units or as text like `"1.56 V"`."""

    def __init__(
        self, spec: PinSpec, wire: PinWiring, supervisor: Supervisor, trust: float = 1.0
    ) -> None:
        self.name = spec.name
        self.spec = spec
        self._wire = wire
        self._supervisor = supervisor
        self._trust = trust
        self._switch: Switch | None = None

    @property
    def level(self) -> float:
        """What it was last set to. For a pulse input, the height of its pulses."""
        if self.name not in self._supervisor.guard.levels:
            self._cannot("has no set level")
        return self._supervisor.guard.levels[self.name]

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest level that its limits allow now."""
        levels = self._supervisor.guard.levels
        return self.spec.low.at(levels), self.spec.high.at(levels)

    def set(self, level: float | str) -> None:
        """Check, set and read back. A logic pin also takes `"high"` and `"low"`."""
        self._supervisor.require_power()
        target = self._parse(level)
        self._supervisor.guard.check({self.name: target})
        self._check_level(target)
        levels = self._supervisor.guard.levels
        self._supervisor.doses.check(levels | {self.name: target})
        self._supervisor.guard.waiting.discard(self.name)
        if self._supervisor.state == "checking":
            levels[self.name] = target
            return
        with self._supervisor.acting():
            self._apply(target)
            levels[self.name], self._supervisor.has_moved = target, True
            self._supervisor.doses.follow(levels)
            self._supervisor.clock.sleep(self._wire.settle)

    def accuracy(self, level: float) -> Accuracy:
        """How far the pin may really be from a set level, by the instrument's data sheet."""
        return Accuracy()

    def read_voltage(self, span: Given = None, integration: Given = None) -> Reading:
        """`span` is the largest value expected; `integration` is in seconds."""
        return self._read("V", self._size(span, "V"), self._size(integration, "s"))

    def read_current(self, span: Given = None, integration: Given = None) -> Reading:
        """Positive into the chip. `span` is the largest value expected."""
        return self._read("A", self._size(span, "A"), self._size(integration, "s"))

    def pulse(self, level: float | str, duration: float | str) -> Reading:
        """One pulse, which the instrument ends by itself. Gives the current during it."""
        self._cannot("cannot give a timed pulse. Wire it to an SMU")

    def send(self, train: Train) -> None:
        """Play a train and wait for its end, with no capture."""
        self._cannot("is not a pulse input on a generator")

    def __repr__(self) -> str:
        level = self._supervisor.guard.levels.get(self.name)
        at = "" if level is None else f" at {format_quantity(level, self.spec.unit)}"
        return f"<pin {self.name}{at}>"

    def _parse(self, level: float | str, levels: Mapping[str, float] | None = None) -> float:
        """`levels` are those of the other pins, by which "high" goes."""
        if self.spec.kind == "output":
            self._cannot("is an output and must not be driven")
        word = level.strip().lower() if isinstance(level, str) else ""
        if self.spec.kind == "logic" and word in ("high", "low"):
            return (
                self._logic_high(levels or self._supervisor.guard.levels) if word == "high" else 0.0
            )
        with located(self.name):
            return parse_quantity(level, self.spec.unit)

    def _size(self, given: Given, unit: str) -> float | None:
        if given is None or (isinstance(given, float) and given == math.inf):
            return given
        with located(self.name):
            return abs(parse_quantity(given, unit))

    def _logic_high(self, levels: Mapping[str, float]) -> float:
        rails = [self.spec.high.of] if self.spec.high.of else self._supervisor.guard.chip.rails
        return min(
            max((levels[rail] for rail in rails), default=math.inf), self.spec.high.at(levels)
        )

    def _check_level(self, level: float) -> None:
        """Refuse what the instrument cannot do. Sends nothing."""

    def _switch_on(self) -> None:
        """Bring the instrument's output up, at zero."""

    def _apply(self, level: float) -> None:
        """Send a level that has been checked."""

    def _wind_down(self) -> None:
        """Come down gently, if the pin needs that, before the output goes off."""

    def _reads_back(self) -> bool:
        return True

    def _read(self, unit: str, span: float | None, integration: float | None) -> Reading:
        self._cannot(f"has nothing that reads its {'voltage' if unit == 'V' else 'current'}")

    def _measure(
        self, meter: Meter, span: float, integration: float | None, scale: float
    ) -> Reading:
        with located(f"{self.name} (on {self._wire.channel})"):
            meter.range_for(span)
        if self._supervisor.state == "checking":
            return Reading(math.nan, Accuracy())
        seconds = integration or self._wire.integration or MeterSetup.integration
        with self._supervisor.acting():
            reading = meter.read(MeterSetup(span, seconds))
        return Reading(reading.value * scale, self._stated(reading.accuracy, scale), reading.flag)

    def _stated(self, accuracy: Accuracy, scale: float) -> Accuracy:
        """An instrument's accuracy as intervals allow for it, at the pin."""
        return Accuracy(accuracy.gain * self._trust, accuracy.offset * abs(scale) * self._trust)

    def _cannot(self, why: str) -> NoReturn:
        where = f" (on {self._wire.channel})" if self._wire.channel else ""
        raise Refused(f"{self.name}{where} {why}.")
