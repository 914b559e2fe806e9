"""One channel of any waveform generator, as a few Python functions."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial

from synbench.bench.adapters import call_adapter
from synbench.bench.sources import Switch
from synbench.core.capabilities import Output, PulseSetup, SwitchOff
from synbench.core.clock import Clock
from synbench.core.errors import Refused, SynbenchError
from synbench.core.readings import Accuracy, Range
from synbench.core.trains import Train
from synbench.core.waveforms import Waveform

_MOST = 1_000_000
_LATENCY = 0.05


@dataclass(frozen=True)
class GeneratorAdapter:
    """One channel of a generator. Its instrument in the bench file has `kind = "generator"`.

    Levels are in volts across the load. Leave out the functions that your pins do not need.
    """

    _: KW_ONLY
    set: Callable[[float], object]
    """Ends any waveform or train, and holds a level."""
    off: Callable[[], object]
    """Called at the end, after `set(0)`."""
    on: Callable[[float], object] | None = None
    """Called once, after `set(0)`, with the load in ohms. That is `math.inf` for high-z."""
    play: Callable[[Waveform, float], object] | None = None
    """Plays a `Sine`, `Ramp` or `Arbitrary` around a level, until the next `set`."""
    prepare: Callable[[Train, float, float], object] | None = None
    """Takes a `Burst` or `Pattern`, and its low and high level. It rests low, and sends nothing."""
    fire: Callable[[], object] | None = None
    """Plays what was prepared once, and does not wait."""
    close: Callable[[], object] | None = None
    accuracy: tuple[float, float] = (0.02, 0.01)
    """Of a level, as (share of the value, offset in volts)."""


class AdaptedGenerator:
    """A `PulseSource` and a `WaveSource`. `known` gives the adapter only once it is connected."""

    most_pulses = most_samples = _MOST

    def __init__(
        self,
        name: str,
        adapter: Callable[[], GeneratorAdapter],
        known: Callable[[], GeneratorAdapter | None],
        clock: Clock,
        log: Callable[[str, str, str], None],
    ) -> None:
        self._name, self._adapter, self._known = name, adapter, known
        self._clock, self._log = clock, log
        self._level = self._duration = self._ends = 0.0
        self.switch = Switch(self.is_on, function=self._switch_off)

    def is_on(self) -> bool:
        return False  # It cannot be asked.

    def how_to_switch_off(self) -> SwitchOff:
        raise NotImplementedError("its switch has a function")

    def pulse_range(self, load: float) -> Range:
        adapter = self._known() or GeneratorAdapter
        return Range(-math.inf, math.inf, 0.0, Accuracy(*adapter.accuracy))

    def check_train(self, train: Train) -> None:
        self._require("prepare", "fire")

    def check_wave(self, wave: Waveform) -> None:
        self._require("play")

    def source_pulses(self, setup: PulseSetup) -> None:
        self.hold_level(0.0)
        if self._adapter().on:
            self._call("on", setup.load)

    wave_range, source_waves = pulse_range, source_pulses

    def hold_level(self, volts: float) -> None:
        self._call("set", volts)
        self._level = volts

    def level_setting(self) -> float:
        return self._level

    def play_wave(self, wave: Waveform, level: float) -> None:
        self._call("play", wave, level)

    def load_train(self, train: Train, low: float, high: float) -> None:
        self._call("prepare", train, low, high)
        self._duration = train.duration

    def fire(self) -> None:
        self._call("fire")
        self._ends = self._clock.now() + self._duration + _LATENCY

    def finish_train(self) -> None:
        self._clock.sleep(self._ends - self._clock.now())

    def _switch_off(self) -> bool:
        failed = False
        for call in (partial(self.hold_level, 0.0), partial(self._call, "off")):
            try:
                call()
            except SynbenchError:
                failed = True
        return not failed

    def _require(self, *functions: str) -> None:
        adapter = self._known()
        if missing := [name for name in functions if adapter and not getattr(adapter, name)]:
            raise Refused(f"the adapter of {self._name} has no {' or '.join(missing)}. Add it.")

    def _call(self, function: str, *arguments: object) -> None:
        called = getattr(self._adapter(), function)
        self._require(function)
        shown = ", ".join(f"{each!r:.80}".split("\n")[0] for each in arguments)
        call_adapter(self._name, f"{function}({shown})", lambda: called(*arguments), self._log)


def switch_of(generator: Output) -> Switch:
    if isinstance(generator, AdaptedGenerator):
        return generator.switch
    return Switch(generator.is_on, generator.how_to_switch_off)
