"""Sending spikes into `pre`, and reading off the scope which of them came out of `tran`."""

from dataclasses import dataclass

import numpy as np

from synbench.analysis.spikes import check_stimulus, passed_spikes, pulse_times
from synbench.bench.bench import Bench
from synbench.core.arrays import Bits, Floats
from synbench.core.errors import Refused
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst, Train
from synbench.procedures.captures import retaken

CHIP = "stochastic-synapse"

_SAMPLES_PER_PULSE = 2.5
_EXCERPT = 2000
_PATTERN_PADDING = 12


@dataclass(frozen=True, eq=False)
class CountedSpikes:
    times: Floats
    passed: Bits
    excerpt: dict[str, Floats]
    """The start of both waveforms, so that a person can see what was counted."""


def send(bench: Bench, train: Train, rest: float = 0.0) -> CountedSpikes:
    """One train in one capture. One that cannot be trusted is taken again, after `rest`."""
    return retaken(bench, lambda: _send_once(bench, train), rest)


def check(bench: Bench, train: Train) -> None:
    """For a procedure's `check`."""
    bench.capture(["tran"], train.duration, _interval(train.finest), stimulus=("pre", train))


def longest_pattern(bench: Bench, width: float) -> float:
    """Seconds from the first onset to the last, on a grid of one pulse width."""
    in_memory = bench.pulse_input("pre").most_samples * width
    return min(_longest_train(bench, width), in_memory) - _PATTERN_PADDING * width


def grid_period(rate: float, width: float) -> float:
    """The period nearest to 1/`rate` that a pattern on a grid of one pulse width can keep."""
    if rate * width > 0.5:
        raise Refused(
            f"pulses of {format_quantity(width, 's')} cannot come "
            f"{format_quantity(1 / rate, 's')} apart: the gap must be as long as the pulse. "
            "Space them wider, or shorten the width."
        )
    return round(1 / (rate * width)) * width


def most_spikes(bench: Bench, period: float, width: float) -> int:
    """In one regular train."""
    fitting = int(_longest_train(bench, Burst(1, period, width).finest) / period)
    return min(fitting, bench.pulse_input("pre").most_pulses)


def count_passed(bench: Bench, count: int, period: float, width: float) -> CountedSpikes:
    """Regular spikes in as many trains as it takes. Only for independent spikes, with STD off."""
    most = max(1, most_spikes(bench, period, width))
    starts = range(0, count, most)
    trains = [send(bench, Burst(min(most, count - start), period, width)) for start in starts]
    return CountedSpikes(
        np.concatenate([t.times + start * period for t, start in zip(trains, starts, strict=True)]),
        np.concatenate([train.passed for train in trains]),
        trains[0].excerpt,
    )


def _longest_train(bench: Bench, finest: float) -> float:
    return bench.longest_capture(["pre", "tran"], _interval(finest))


def _interval(finest: float) -> float:
    return max(finest, 0.0) / _SAMPLES_PER_PULSE or 1.0


def _send_once(bench: Bench, train: Train) -> CountedSpikes:
    traces = bench.capture(
        ["tran"], train.duration, _interval(train.finest), stimulus=("pre", train)
    )
    pre, tran = traces["pre"], traces["tran"]
    times = pulse_times(pre, bench.pins["pre"].level, "pre")
    check_stimulus(times, train.onsets, pre.interval, "pre")
    outputs = pulse_times(tran, bench.pins["vdd"].level, "tran")
    first = max(0, round(-pre.start / pre.interval) - 10)
    part = slice(first, first + _EXCERPT)
    excerpt = {
        "excerpt_time": pre.start + pre.interval * (first + np.arange(len(pre.values[part]))),
        "excerpt_pre": pre.values[part].copy(),
        "excerpt_tran": tran.values[part].copy(),
    }
    return CountedSpikes(times, passed_spikes(times, outputs, pre.interval, "tran"), excerpt)
