"""An oscilloscope, whoever made it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from synbench.core.capabilities import CaptureSetup, ScopeInput, Trigger
from synbench.core.errors import CaptureError, InstrumentError, LinkError, Refused
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Trace
from synbench.instruments import scpi
from synbench.instruments.driver import Driver
from synbench.instruments.link import Link, LinkDown
from synbench.instruments.scpi import ScpiSetting

SLACK = 1 + 1e-6
"""For comparing times that have been through a reply's few digits."""
STEPS = tuple(float(f"{digit}e{power}") for power in range(-9, 9) for digit in (1, 2, 5))

_DIVISIONS = 8
_HEADROOM = 1.2
_LOOKUP_CHUNK = 1 << 15


def step_up(value: float) -> float:
    """The next of 1, 2, 5, 10…"""
    return next((step for step in STEPS if step * SLACK >= value), math.inf)


def step_down(value: float) -> float:
    return next((step for step in reversed(STEPS) if step <= value * SLACK), 0.0)


@dataclass(frozen=True)
class Preamble:
    format: int
    points: int
    interval: float
    start: float
    step: float
    origin: float
    reference: float

    @classmethod
    def parse(cls, reply: str) -> "Preamble":
        form, _, points, _, xinc, xorig, xref, yinc, yorig, yref = map(
            scpi.number, reply.split(",")
        )
        if xinc <= 0 or yinc <= 0:
            raise ValueError(reply)
        return cls(int(form), int(points), xinc, xorig - xref * xinc, yinc, yorig, yref)


@dataclass(frozen=True)
class Record:
    """One channel, as transferred."""

    preamble: Preamble
    codes: NDArray[np.uint8]
    zero: float
    """Volts at code 0."""


@dataclass(frozen=True)
class Window:
    before: float
    after: float
    """Seconds on either side of the trigger."""
    settings: tuple[ScpiSetting, ...]


class Scope(Driver):
    channels = 4
    gain_error: float
    """As a share of the screen's height."""
    largest_scale: ClassVar[float]
    """Volts per division, at the input."""
    valid_codes: ClassVar[range]
    """The first and last of them mean that the signal left the converter's range."""
    offset_limits: ClassVar[tuple[tuple[float, float], ...]] = ((5e-3, 2.0), (0.5, math.inf))
    """From which volts per division on it can be offset by how many volts."""
    force: ClassVar[str]
    stop: ClassVar[str] = ":STOP"
    data: ClassVar[str] = ":WAV:DATA?"

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._armed: tuple[CaptureSetup, Window, float] | None = None

    def longest_capture(self, interval: float, channels: Sequence[int]) -> float:
        raise NotImplementedError

    def arm(self, setup: CaptureSetup) -> None:
        self._check(setup)
        window = self._window(setup)
        vertical = self._vertical(setup)

        def once() -> None:
            self._configure(vertical, window)
            self._single()
            self.link.clock.sleep(window.before)  # It fills that part of its memory first.
            if not self.poll(self._is_armed, window.before + self.link.wiring.timeout):
                raise InstrumentError(f"{self.link} does not arm. Press its Default Setup key.")
            self._check_armed(setup, window)
            if setup.trigger is None:
                self.link.write(self.force)

        self._armed = None
        self.attempt(once)
        self._armed = setup, window, self.link.clock.now()

    def collect(self) -> dict[int, Trace]:
        if self._armed is None:
            raise CaptureError(f"{self.link.name} holds no new capture. Arm it first.")
        (setup, window, armed_at), self._armed = self._armed, None
        clock = self.link.clock
        clock.sleep(armed_at + window.after - clock.now())
        try:
            if not self.poll(self._is_stopped, window.after + self.link.wiring.timeout):
                self.link.write(self.stop)
                raise self._untriggered()
            self._confirm_trigger(setup)
            return {each.channel: self._trace(each, setup, window) for each in setup.inputs}
        except CaptureError as error:
            self.forget("vertical", "window", "transfer")  # Someone may have turned a knob.
            self.link.note(str(error))
            raise
        except LinkDown:
            raise
        except (LinkError, InstrumentError) as error:
            raise CaptureError(f"the capture could not be read. {error}") from error

    def _window(self, setup: CaptureSetup) -> Window:
        raise NotImplementedError

    def _input_settings(self, wanted: ScopeInput, scale: float, centre: float) -> list[ScpiSetting]:
        raise NotImplementedError

    def _configure(self, vertical: list[ScpiSetting], window: Window) -> None:
        if self.configure("vertical", vertical):
            self.forget("window")
        self.configure("window", window.settings)

    def _single(self) -> None:
        """Stop, so that no earlier state can pass for the new one, and start one capture."""
        raise NotImplementedError

    def _is_armed(self) -> bool:
        raise NotImplementedError

    def _check_armed(self, setup: CaptureSetup, window: Window) -> None:
        """Raise if the capture that it has armed for will not do. No stimulus has played yet."""

    def _is_stopped(self) -> bool:
        raise NotImplementedError

    def _confirm_trigger(self, setup: CaptureSetup) -> None:
        """Raise if the scope stopped for any other reason."""

    def _transfer(self, channel: int, setup: CaptureSetup, window: Window) -> Record:
        raise NotImplementedError

    def _untriggered(self) -> CaptureError:
        return CaptureError(
            f"{self.link.name} did not trigger. Check the cable to its trigger channel."
        )

    def _cannot(self, what: str, fix: str) -> Refused:
        return Refused(f"{self.link.name}: a {self.title} cannot {what}. {fix}.")

    def _too_long(self, setup: CaptureSetup) -> Refused:
        longest = self.longest_capture(setup.interval, [each.channel for each in setup.inputs])
        return self._cannot(
            f"sample every {format_quantity(setup.interval, 's')} "
            f"for {format_quantity(setup.duration, 's')}",
            f"Split the capture into parts of {format_quantity(longest, 's')} or less",
        )

    def _check(self, setup: CaptureSetup) -> None:
        numbers = [each.channel for each in setup.inputs]
        for number in numbers:
            self.channel(number)
        if not numbers or len(set(numbers)) < len(numbers):
            raise self._cannot(f"capture channels {numbers}", "Name one or more, each once")
        if not (0 < setup.duration < math.inf and 0 < setup.interval < math.inf):
            raise self._cannot("capture for such times", "Give a positive duration and interval")
        if setup.trigger and setup.trigger.channel not in numbers:
            raise self._cannot("trigger on a channel that it does not capture", "Add that input")

    def _screen(self, wanted: ScopeInput) -> tuple[float, float]:
        """Volts per division, and the level at the centre."""
        centre = (wanted.low + wanted.high) / 2
        if wanted.probe > 0 and wanted.high >= wanted.low:
            offset = abs(centre) / wanted.probe
            finest = next((at for at, limit in self.offset_limits if offset <= limit), math.inf)
            height = _HEADROOM * (wanted.high - wanted.low) / wanted.probe
            scale = step_up(max(finest, height / _DIVISIONS))
            if scale <= self.largest_scale:
                return scale * wanted.probe, centre
        raise self._cannot(
            f"show {wanted.low:g} V to {wanted.high:g} V through a ×{wanted.probe:g} probe",
            "Check the probe's ratio",
        )

    def _vertical(self, setup: CaptureSetup) -> list[ScpiSetting]:
        inputs = {each.channel: each for each in setup.inputs}
        settings: list[ScpiSetting] = []
        for number, wanted in inputs.items():
            settings += [
                self._shown(number, True),
                *self._coupling(wanted),  # First, as the probe rescales the rest.
                *self._input_settings(wanted, *self._screen(wanted)),
            ]
        idle = (number for number in range(1, self.channels + 1) if number not in inputs)
        settings += [self._shown(number, False) for number in idle]  # They take memory.
        first = setup.inputs[0]
        scale, centre = self._screen(first)
        # With no trigger the level sits at the top of the screen, clear of the signal.
        trigger = setup.trigger or Trigger(first.channel, centre + 3.9 * scale)
        scale, _ = self._screen(inputs[trigger.channel])
        return [*settings, *self._trigger_settings(trigger, within=scale / 10)]

    def _shown(self, channel: int, shown: bool) -> ScpiSetting:
        return ScpiSetting(f":CHAN{channel}:DISP", shown)

    def _coupling(self, wanted: ScopeInput) -> list[ScpiSetting]:
        return [
            ScpiSetting(f":CHAN{wanted.channel}:PROB", wanted.probe),
            ScpiSetting(f":CHAN{wanted.channel}:COUP", "AC" if wanted.ac else "DC"),
            ScpiSetting(f":CHAN{wanted.channel}:INV", False),
        ]

    def _trigger_settings(self, trigger: Trigger, within: float) -> list[ScpiSetting]:
        return [
            ScpiSetting(":TRIG:MODE", "EDGE"),
            ScpiSetting(":TRIG:EDGE:SOUR", f"CHAN{trigger.channel}"),
            ScpiSetting(":TRIG:EDGE:SLOP", "POS" if trigger.rising else "NEG"),
            ScpiSetting(":TRIG:EDGE:LEV", trigger.level, within=within),
        ]

    def _trace(self, wanted: ScopeInput, setup: CaptureSetup, window: Window) -> Trace:
        record = self.attempt(lambda: self._transfer(wanted.channel, setup, window))
        preamble, codes = record.preamble, record.codes
        place = f"{self.link.name}:{wanted.channel}"
        self._check_interval(preamble, setup)
        end = preamble.start + len(codes) * preamble.interval
        if preamble.start > 0 or end * SLACK < setup.duration:
            raise CaptureError(
                f"{place} gave {preamble.start:g} s to {end:g} s, which does not cover 0 s to "
                f"{setup.duration:g} s. Leave its knobs alone during a run."
            )
        lowest, highest = int(codes.min()), int(codes.max())
        if lowest < self.valid_codes[0]:
            raise CaptureError(f"{place} gave a record with holes. Capture it again.")
        scale, centre = self._screen(wanted)
        offset_error = 0.1 * scale + 2e-3 * wanted.probe + 0.01 * abs(centre)
        return Trace(
            start=preamble.start,
            interval=preamble.interval,
            values=_looked_up(record.zero + preamble.step * np.arange(256), codes),
            accuracy=Accuracy(0.0, self.gain_error * _DIVISIONS * scale + offset_error),
            step=preamble.step,
            clipped=lowest == self.valid_codes[0] or highest == self.valid_codes[-1],
            gain_error=self.gain_error,
        )

    def _check_interval(self, preamble: Preamble, setup: CaptureSetup) -> None:
        if preamble.interval > setup.interval * SLACK:
            raise CaptureError(
                f"{self.link.name} sampled every {format_quantity(preamble.interval, 's')}, but "
                f"{format_quantity(setup.interval, 's')} is needed. Make the capture shorter."
            )

    def _codes(self, expected: int) -> NDArray[np.uint8]:
        payload = self.link.query_block(self.data)
        if len(payload) != expected:
            raise self.link.garbled(self.data, f"{len(payload)} points of {expected}")
        return np.frombuffer(payload, np.uint8)


def _looked_up(volts: NDArray[np.floating], codes: NDArray[np.uint8]) -> NDArray[np.float32]:
    """In chunks, since NumPy widens each code to eight bytes on the way."""
    table, values = volts.astype(np.float32), np.empty(len(codes), np.float32)
    for start in range(0, len(codes), _LOOKUP_CHUNK):
        part = slice(start, start + _LOOKUP_CHUNK)
        table.take(codes[part], out=values[part], mode="wrap")
    return values
