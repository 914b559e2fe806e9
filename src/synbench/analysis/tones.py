"""Sines of known frequencies in a trace: a stimulus, its harmonics, and the mains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synbench.analysis.hum import fit_hum
from synbench.core.arrays import Floats

Lines = Sequence[tuple[float, float]]
"""Frequencies, each with its amplitude."""

_MAINS_HARMONICS = range(1, 8)
_SURE = 5.0
_NEIGHBOURS = 20
_RESOLVED = 0.8
"""Two sines can be told apart if one gains this many cycles on the other within a trace."""
_CONVERTER = 0.03
"""Codes by which uneven steps may bias an amplitude, however long the trace. It is assumed."""


@dataclass(frozen=True)
class Tone:
    phasor: complex
    error: float
    """The standard error of either part of `phasor`."""
    distortion: float
    """The amplitude that its second and third harmonics surely have."""


def mains_lines(times: Floats, values: Floats, mains: Sequence[float]) -> Lines:
    """The hum and those of its harmonics that stand out, in a trace with no stimulus."""
    hum = fit_hum(times, values, mains)
    if not hum.amplitude:
        return []
    nyquist = 0.5 / (times[1] - times[0])
    lines = [k * hum.frequency for k in _MAINS_HARMONICS if k * hum.frequency < nyquist]
    tones = [fit_tone(times, values, line, 0.0, [(f, 0.0) for f in lines]) for line in lines]
    found = zip(lines, tones, strict=True)
    return [
        (line, abs(tone.phasor)) for line, tone in found if abs(tone.phasor) > _SURE * tone.error
    ]


def without_lines(times: Floats, values: Floats, lines: Lines) -> Floats:
    """Less a straight baseline too. A line's frequency may be a little off, or wander."""
    ramp = np.linspace(-1, 1, len(times))
    sines = _sines(times, [frequency for frequency, _ in lines])
    design = np.column_stack([np.ones(len(times)), ramp, *sines, *(ramp * each for each in sines)])
    return np.asarray(values - design @ np.linalg.lstsq(design, values, rcond=None)[0])


def fit_tone(times: Floats, values: Floats, frequency: float, code: float, hum: Lines) -> Tone:
    """The error allows for noise near that frequency, hum too near it, and a tone that drifts."""
    span, ramp = float(np.ptp(times)), np.linspace(-1, 1, len(times))
    apart = [line for line, _ in hum if abs(line - frequency) * span >= _RESOLVED]
    own = _sines(times, [frequency, 2 * frequency, 3 * frequency])
    design = np.column_stack([*own, *_sines(times, apart), ramp**0, ramp, ramp**2])
    inverse = np.linalg.pinv(design, 1e-6)
    terms = inverse @ values
    left = values - design @ terms
    phasor = complex(terms[0], -terms[1])
    # What is left near a frequency, as the deviation of white noise that would leave as much.
    powers = np.abs(np.fft.rfft(left)) ** 2 / len(left)
    place = round(frequency * span)
    near = np.r_[powers[max(place - _NEIGHBOURS, 3) : place], powers[place + 1 :][:_NEIGHBOURS]]
    spread = math.sqrt(max(near.mean(), left.var()))
    errors = spread * np.linalg.norm(inverse, axis=1)
    drift = 2 * math.hypot(*(np.mean(left * np.sign(ramp) * each) for each in own[:2]))
    hidden = sum(amplitude for line, amplitude in hum if line not in apart)
    error = math.hypot(errors[:2].max(), _CONVERTER * code, hidden)
    harmonics = math.hypot(*terms[2:6]) - _SURE * math.hypot(errors[2:6].max(), code / 10)
    # A harmonic that falls on the mains cannot be told from it.
    harmonics -= sum(a for f, a in hum if min(abs(f - k * frequency) for k in (2, 3)) * span < 1)
    return Tone(phasor, math.hypot(error, max(drift - 2 * error, 0.0)), max(harmonics, 0.0))


def _sines(times: Floats, frequencies: Sequence[float]) -> list[Floats]:
    return [wave(math.tau * each * times) for each in frequencies for wave in (np.cos, np.sin)]
