"""A scope's record. Samples are rendered from the nets only when someone asks for them."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.sim_backends.recording import Recording

_NOISE_TABLE = 262_139
_NOISE_CODES = 0.6
_AVERAGED_NOISE_CODES = 0.15
_COUPLING_TAU = 1 / (math.tau * 7.0)
"""Of AC coupling. Assumed: the three scopes' corners are said to lie below 10 Hz."""
_MOST_BASELINE_POINTS = 200_003
_SMOOTHED = ("AVER", "HRES", "AVE", "HIR")


@dataclass(frozen=True)
class Vertical:
    """An input as it was set. The scope takes the net for `gain` × its voltage + `error`."""

    span: float
    centre: float
    gain: float
    error: float
    blocks_dc: bool


@dataclass(frozen=True)
class Plan:
    """One acquisition. Times count from the trigger."""

    start: float
    duration: float
    rate: float
    kind: str
    inputs: Mapping[int, Vertical]
    source: int | None
    level: float
    """On the net itself."""
    slopes: tuple[bool, ...]
    auto: bool

    @property
    def points(self) -> int:
        return round(self.duration * self.rate)


@dataclass(frozen=True)
class Scale:
    """code = volts / `volts` + `zero`, within `lowest` and 255."""

    volts: float
    zero: float
    lowest: int = 0

    def spell(self, codes: bytes, form: bytes) -> bytes:
        texts = [form % ((code - self.zero) * self.volts) for code in range(256)]
        return b",".join(map(texts.__getitem__, codes))


@dataclass(frozen=True, eq=False)
class Capture:
    plan: Plan
    trigger: float
    recordings: Mapping[int, Recording]
    seed: int

    def codes(
        self, channel: int, scale: Scale, start: float, step: float, points: range
    ) -> NDArray[np.uint8]:
        """Those of the samples at `start` + n × `step` whose n is in `points`."""
        # The sample clock runs freely, so the trigger falls anywhere between two of its ticks.
        lag = random.Random(self.seed).uniform(0.05, 0.95) / self.plan.rate
        first = self.trigger + start + lag + points.start * step
        volts = self.recordings[channel].render(first, step, len(points))
        if self.plan.inputs[channel].blocks_dc:
            volts -= self._baseline(channel, first + step * np.arange(len(points)))
        return self._convert(channel, scale, volts, points.start)

    def peak_codes(
        self, channel: int, scale: Scale, start: float, step: float, count: int
    ) -> NDArray[np.uint8]:
        """The minimum, then the maximum, of each of `count` steps."""
        lows, highs = self.recordings[channel].envelope(self.trigger + start, step, count)
        volts = np.column_stack((lows, highs))
        if self.plan.inputs[channel].blocks_dc:
            volts -= self._baseline(channel, self.trigger + start + step * np.arange(count))[
                :, None
            ]
        pairs = self._convert(channel, scale, volts.ravel(), 0)
        return np.sort(pairs.reshape(-1, 2)).ravel()

    def _baseline(self, channel: int, times: Floats) -> Floats:
        """What a coupling capacitor takes away. It starts charged to the record's mean."""
        from scipy.signal import lfilter

        start, count = self.trigger + self.plan.start, min(self.plan.points, _MOST_BASELINE_POINTS)
        step = self.plan.duration / count
        volts = self.recordings[channel].render(start + step / 2, step, count).astype(float)
        kept, mean = math.exp(-step / _COUPLING_TAU), volts.mean()
        charge = mean + lfilter([1 - kept], [1, -kept], volts - mean)
        return np.asarray(np.interp(times, start + step * np.arange(1, count + 1), charge))

    def _convert(self, channel: int, scale: Scale, volts: Floats, first: int) -> NDArray[np.uint8]:
        vertical = self.plan.inputs[channel]
        noise = _noise(_AVERAGED_NOISE_CODES if self.plan.kind in _SMOOTHED else _NOISE_CODES)
        at = (random.Random(self.seed + channel).randrange(_NOISE_TABLE) + first) % _NOISE_TABLE
        codes = np.empty(len(volts), np.uint8)
        for begin in range(0, len(volts), _NOISE_TABLE):
            piece = volts[begin : begin + _NOISE_TABLE]
            piece *= vertical.gain / scale.volts
            piece += vertical.error / scale.volts + scale.zero + 0.5
            piece += noise[at : at + len(piece)]
            codes[begin : begin + _NOISE_TABLE] = np.clip(piece, scale.lowest, 255, out=piece)
        return codes


@cache
def _noise(codes: float) -> Floats:
    """Twice over, so that a table's length can be cut from anywhere in it."""
    return np.tile(np.random.default_rng(0).standard_normal(_NOISE_TABLE, np.float32) * codes, 2)
