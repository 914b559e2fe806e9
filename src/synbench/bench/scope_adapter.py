"""Any oscilloscope, as a few Python functions."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from synbench.bench.adapters import call_adapter
from synbench.core.arrays import Floats
from synbench.core.capabilities import CaptureSetup, ScopeInput
from synbench.core.clock import Clock
from synbench.core.errors import CaptureError
from synbench.core.quantities import format_quantity
from synbench.core.readings import Accuracy, Trace
from synbench.core.wiring import InstrumentWiring

USUAL_POINTS = 8192
_HEADROOM, _EDGE = 1.25, 0.02
_LEAST_SCREEN = 0.04
"""Volts at the input, which any scope can show."""
_SPARE_POINTS = 1.25
"""For a part before the trigger, and for rounding a sample rate."""
_SLACK = 1 + 1e-4
_POLL = 0.01


@dataclass(frozen=True)
class ScopeAdapter:
    """A whole oscilloscope. Its instrument in the bench file has `kind = "scope"`."""

    _: KW_ONLY
    arm: Callable[[CaptureSetup], object]
    """Starts one capture, and returns once a trigger would be caught. With none, it starts now."""
    read: Callable[[int], tuple[ArrayLike, ArrayLike]]
    """Gives a channel's times, in seconds from the trigger, and its volts at the probe's tip."""
    done: Callable[[], object] | None = None
    """Whether the capture is complete. Without it, `read` has to wait for that."""
    close: Callable[[], object] | None = None
    accuracy: tuple[float, float] = (0.03, 0.01)
    """As (share of the value, offset in volts)."""
    bits: int = 8
    """Of its converter."""


class AdaptedScope:
    """A `Digitizer` that takes nothing on trust from its adapter."""

    def __init__(
        self,
        name: str,
        entry: InstrumentWiring,
        adapter: Callable[[], ScopeAdapter],
        clock: Clock,
        log: Callable[[str, str, str], None],
    ) -> None:
        self._name, self._adapter, self._clock = name, adapter, clock
        self._points, self._timeout = entry.options.get("points", USUAL_POINTS), entry.timeout
        self._call = partial(call_adapter, name, log=log)
        self._armed: tuple[CaptureSetup, float] | None = None

    def longest_capture(self, interval: float, channels: Sequence[int]) -> float:
        return float(interval * self._points / _SPARE_POINTS)

    def arm(self, setup: CaptureSetup) -> None:
        self._armed, setup = None, replace(setup, inputs=tuple(map(_on_screen, setup.inputs)))
        self._call(f"arm({setup})", lambda: self._adapter().arm(setup))
        self._armed = setup, self._clock.now()

    def collect(self) -> dict[int, Trace]:
        if self._armed is None:
            raise CaptureError(f"{self._name} holds no new capture. Arm it first.")
        (setup, armed_at), self._armed, clock = self._armed, None, self._clock
        clock.sleep(armed_at + setup.duration - clock.now())
        deadline, done = clock.now() + setup.duration + self._timeout, self._adapter().done
        while done and not self._call("done()", done):
            if clock.now() > deadline:
                raise CaptureError(
                    f"{self._name} did not trigger. Check the cable to its trigger channel."
                )
            clock.sleep(max(_POLL, setup.duration / 20))
        return {wanted.channel: self._trace(wanted, setup) for wanted in setup.inputs}

    def _trace(self, wanted: ScopeInput, setup: CaptureSetup) -> Trace:
        adapter, place = self._adapter(), f"{self._name}:{wanted.channel}"

        def read() -> tuple[Floats, Floats]:
            times, volts = adapter.read(wanted.channel)
            return np.array(times, float), np.array(volts, float)

        times, volts = self._call(f"read({wanted.channel})", read)
        is_row = times.ndim == 1 and times.shape == volts.shape and len(times) > 1
        if not (is_row and np.isfinite(times + volts).all()):
            raise CaptureError(f"{place}: read must give two rows of numbers, of one length.")
        interval = float(times[-1] - times[0]) / (len(times) - 1)
        if not np.abs(np.diff(times) - interval).max() < 0.1 * interval:
            raise CaptureError(
                f"{place}: its times do not rise evenly. Correct its adapter's read."
            )
        if interval > setup.interval * _SLACK:
            raise CaptureError(
                f"{place} sampled every {format_quantity(interval, 's')}, but "
                f"{format_quantity(setup.interval, 's')} is needed. Correct its adapter's arm, or "
                "its points in the bench file."
            )
        start = float(times[0])
        if setup.trigger is None and (start > 0 or times[-1] + interval < setup.duration):
            start = 0.0
        if start > 0 or (start + len(times) * interval) * _SLACK < setup.duration:
            raise CaptureError(
                f"{place} gave {times[0]:g} s to {times[-1]:g} s, which does not cover 0 s to "
                f"{setup.duration:g} s. Correct its adapter's arm."
            )
        (gain, offset), screen = adapter.accuracy, wanted.high - wanted.low
        levels, counts = np.unique(volts, return_counts=True)
        # A scope may use a wider screen than it was asked for, which shows in its steps.
        seen = float(np.diff(levels).min()) if len(levels) > 3 else 0.0
        is_outside = (
            levels[0] < wanted.low + _EDGE * screen,
            levels[-1] > wanted.high - _EDGE * screen,
        )
        clipped = any(out and n > 2 for out, n in zip(is_outside, counts[[0, -1]], strict=True))
        step = max(screen / 2**adapter.bits, seen if seen < screen / 8 else 0.0)
        return Trace(start, interval, volts, Accuracy(gain, offset), step, clipped, gain)


def _on_screen(wanted: ScopeInput) -> ScopeInput:
    """With room around it, so that a trace at the screen's edge is known to be clipped."""
    middle = (wanted.low + wanted.high) / 2
    reach = max(_HEADROOM * (wanted.high - wanted.low), _LEAST_SCREEN * wanted.probe) / 2
    return replace(wanted, low=middle - reach, high=middle + reach)
