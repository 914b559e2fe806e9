"""A generator's channel on an analog input: a steady level, and waveforms around it."""

from synbench.core.capabilities import PulseSetup
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Range
from synbench.core.waveforms import Arbitrary, Ramp, Sine, Waveform
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.exchange import Check, Question
from synbench.instruments.generator import GeneratorChannel
from synbench.instruments.scpi import ScpiSetting

LEAST_SWING = 2e-3
_FREQUENCIES = {Sine: (1e-6, 20e6), Ramp: (1e-6, 200e3)}
"""What every model of either maker can do."""


class WaveChannel(GeneratorChannel):
    """The output stays on throughout, so a shape is only ever changed at the least swing."""

    def __init__(self, driver: Driver, number: int) -> None:
        super().__init__(driver, number)
        self._shape: list[ScpiSetting] = []
        """What must stand beside the offset."""
        self._shift = 0.0
        """From the pin's level to the middle of the waveform."""
        self._may_swing = False

    def wave_range(self, load: float) -> Range:
        return self.pulse_range(load)

    def check_wave(self, wave: Waveform) -> None:
        low, high = wave.extremes
        if high - low < LEAST_SWING * (1 - 1e-9):
            raise self._cannot(
                f"swing by only {format_quantity(high - low, 'V')}",
                "Use 2 mV from peak to peak or more, or a divider with its scale",
            )
        if isinstance(wave, Arbitrary):
            self._check_samples(len(wave.values), wave.interval)
            return
        slowest, fastest = _FREQUENCIES[type(wave)]
        if not slowest <= wave.frequency <= fastest:
            raise self._cannot(
                f"play a {type(wave).__name__.lower()} of {format_quantity(wave.frequency, 'Hz')}",
                f"Use 1 µHz to {format_quantity(fastest, 'Hz')}",
            )

    def source_waves(self, setup: PulseSetup) -> None:
        self.source_pulses(setup)
        self._may_swing = True

        def once() -> None:
            self.hold_level(0.0)
            self._switch_on()

        self.driver.attempt(once)

    def hold_level(self, volts: float) -> None:
        self._require_within(volts, volts)

        def once() -> None:
            self.driver.recheck(self._limits)
            if self._may_swing:
                self.driver.send(self._swing(LEAST_SWING))
            self._steady(volts)
            self._shape, self._shift, self._may_swing = [self._function("DC")], 0.0, False

        self.driver.attempt(once)

    def play_wave(self, wave: Waveform, level: float) -> None:
        self.check_wave(wave)
        low, high = (level + each for each in wave.extremes)
        self._require_within(low, high)
        middle, swing = (low + high) / 2, self._swing(high - low)

        def once() -> None:
            self.hold_level(middle)
            self._may_swing = True
            self._faint_sine(middle)
            shape = self._select(wave)
            self.driver.verify(self._offset(middle), *shape)
            self.driver.recheck(self._limits, always=True)
            self.driver.exchange(swing, *map(Check, (self._offset(middle), *shape)))
            self._shape, self._shift = [swing, *shape], middle - level

        self.driver.attempt(once)

    def level_setting(self) -> float:
        complaint = (
            f"{self} plays something else than this run has set. "
            "Look for a hand on the panel or another program."
        )
        standing = (Check(setting, complaint) for setting in self._shape)
        (offset,) = self.driver.exchange(*standing, Question(self._offset(0).query, scpi.number))
        return float(offset) - self._shift

    def _steady(self, volts: float) -> None:
        if self._may_swing:
            self.driver.send(self._function("DC"))
        self.driver.send(self._offset(volts))

    def _faint_sine(self, volts: float) -> None:
        """From a steady level to a sine of the least swing around it."""
        self.driver.send(self._swing(LEAST_SWING), self._function("SIN"))

    def _select(self, wave: Waveform) -> list[ScpiSetting]:
        if isinstance(wave, Arbitrary):
            low, high = wave.extremes
            return self._upload((wave.values - low) / (high - low), wave.interval)
        shape = [ScpiSetting(f"{self._source}:FREQ", float(wave.frequency), within=1e-6)]
        if isinstance(wave, Ramp):
            rising = ScpiSetting(f"{self._source}:FUNC:RAMP:SYMM", 100.0 * wave.rising, 0.1)
            shape += [self._function("RAMP"), rising]
        self.driver.send(*shape)
        return shape if isinstance(wave, Ramp) else [*shape, self._function("SIN")]

    def _require_within(self, low: float, high: float) -> None:
        if (setup := self._setup) is None:
            raise Refused(f"{self}: its load is not declared. Call source_waves first.")
        if not setup.floor - 1e-9 <= low <= high <= setup.ceiling + 1e-9:
            raise self._cannot(
                f"go from {low:g} V to {high:g} V here",
                f"Stay between {setup.floor:g} V and {setup.ceiling:g} V",
            )

    def _swing(self, volts: float) -> ScpiSetting:
        return ScpiSetting(f"{self._source}:VOLT", float(volts), within=1e-4 + 5e-4 * volts)

    def _offset(self, volts: float) -> ScpiSetting:
        return ScpiSetting(f"{self._source}:VOLT:OFFS", float(volts), 1e-4 + 5e-4 * abs(volts))
