"""An analog input on a generator."""

from collections.abc import Iterator
from contextlib import contextmanager

from synbench.bench.generator_adapter import AdaptedGenerator, switch_of
from synbench.bench.level_pin import LevelPin
from synbench.bench.sources import Probe, Source, Terminal
from synbench.bench.supervisor import Supervisor
from synbench.bench.waveform_pins import WatchedPin
from synbench.chips.chip import PinSpec
from synbench.core.capabilities import PulseSetup, WaveSource
from synbench.core.errors import CaptureError, Refused, located
from synbench.core.quantities import format_quantity
from synbench.core.readings import Range
from synbench.core.waveforms import Waveform
from synbench.core.wiring import PinWiring


class SignalPin(LevelPin, WatchedPin):
    """It holds its level like any other pin, and can play a waveform around that level."""

    def __init__(
        self,
        spec: PinSpec,
        wire: PinWiring,
        supervisor: Supervisor,
        trust: float,
        probe: Probe | None,
        generator: WaveSource,
    ) -> None:
        if wire.instrument_unit != "V" or wire.scale < 0 or spec.floating:
            raise Refused(
                'a generator gives volts against ground. Give a positive scale, like "1 nA/V" for '
                "a current, and a pin that does not float."
            )
        floor, ceiling = (end / wire.scale for end in supervisor.guard.chip.extremes(spec.name))
        setup = PulseSetup(wire.load, min(floor, 0.0), max(ceiling, 0.0))
        source = Source(
            switch_of(generator),
            lambda span: generator.wave_range(wire.load),
            lambda _: generator.source_waves(setup),
            generator.hold_level,
            generator.level_setting,
            reads_back=lambda: not isinstance(generator, AdaptedGenerator),
        )
        super().__init__(spec, wire, supervisor, trust, Terminal({"V": source}, {}), probe)
        self._generator = generator

    @property
    def is_watched(self) -> bool:
        """Whether a scope can capture it."""
        return self._watcher is not None

    @property
    def level_range(self) -> Range:
        """The levels that its generator can put across its load."""
        return self._range(0.0)

    @contextmanager
    def playing(self, wave: Waveform) -> Iterator[None]:
        """Play a `Sine`, `Ramp` or `Arbitrary` around its level, during a block.

        Meanwhile, a change of any other pin must suit both extremes of the waveform.
        """
        supervisor, guard = self._supervisor, self._supervisor.guard
        supervisor.require_power()
        ends = self._check_wave(wave)
        is_real = supervisor.state != "checking"
        supervisor.audit()
        guard.swings[self.name] = ends
        try:
            if is_real:
                with supervisor.acting():
                    supervisor.ranges.before_change(guard.chip.pins)
                    scale = self._wire.scale
                    self._generator.play_wave(wave.scaled(1 / scale), self.level / scale)
                    supervisor.has_moved = True
            yield
        except (Refused, CaptureError):
            raise
        except BaseException:
            if is_real:  # As for a train: no command is trusted to follow an exchange cut short.
                supervisor.on_fault()
            raise
        finally:
            try:
                if supervisor.state == "on":
                    with supervisor.acting():
                        self._generator.hold_level(self.level / self._wire.scale)
            finally:
                del guard.swings[self.name]

    def _check_wave(self, wave: Waveform) -> tuple[float, float]:
        if not isinstance(wave, Waveform):
            self._cannot(f"cannot play a {type(wave).__name__}. Give a Sine, Ramp or Arbitrary")
        low, high = (round(self.level + each, 15) for each in wave.extremes)
        for end in (low, high):
            with located(f"a waveform on {self.name}"):
                self._supervisor.guard.check_swing(self.name, end)
            self._check_level(end)
        if self.spec.ramp and wave.steepest > self.spec.ramp:
            rates = [format_quantity(r, f"{self.unit}/s") for r in (self.spec.ramp, wave.steepest)]
            self._cannot(
                f"may change by {rates[0]}, and that waveform reaches {rates[1]}. "
                "Make it slower or smaller"
            )
        # It starts anywhere in its cycle, so it may jump from the level to either extreme.
        if max(map(abs, wave.extremes)) > self._largest_move:
            self._cannot(
                f"may jump by {format_quantity(self._largest_move, self.unit)} at most, as a "
                "waveform starts. Make it smaller"
            )
        with located(f"{self.name} (on {self._wire.channel})"):
            self._generator.check_wave(wave.scaled(1 / self._wire.scale))
        return low, high

    def _check_level(self, level: float) -> None:
        if self.name in self._supervisor.guard.swings:
            self._cannot("is playing a waveform. Change it after that block")
        super()._check_level(level)

    def _swing(self) -> tuple[float, float]:
        return self.reach
