"""Pins at rest on a scope, on the finest ranges that hold them."""

from collections.abc import Sequence
from functools import partial

from synbench.bench.bench import Bench
from synbench.core.readings import Trace
from synbench.procedures.captures import retaken

Swings = dict[str, tuple[float, float]]

_LOOK, _LOOK_SAMPLES = 0.04, 1000
_MOST_LOOKS, _MOST_TRIES = 8, 5
_NARROWING = 8.0
"""The most at once, since each range has an offset of its own."""
_CODES = 256


def at_rest(
    bench: Bench, pins: Sequence[str], duration: float, interval: float, ac: bool = False
) -> tuple[dict[str, Trace], Swings]:
    """Their traces, and swings that hold each with room to spare. A trace may still be clipped."""
    swings = {name: bench.pins[name].reach for name in pins}
    if ac:
        swings = {name: (low - high, high - low) for name, (low, high) in swings.items()}

    def take(duration: float, interval: float) -> dict[str, Trace]:
        coupled = pins if ac else ()
        return retaken(
            bench, partial(bench.capture, pins, duration, interval, swings=swings, ac=coupled)
        )

    codes: list[float] = []
    for _ in range(_MOST_LOOKS):
        traces = take(_LOOK, max(interval, _LOOK / _LOOK_SAMPLES))
        if codes == (codes := [trace.step for trace in traces.values()]):
            break
        swings = {name: _fitted(swings[name], traces[name], _NARROWING) for name in pins}
    for _ in range(_MOST_TRIES):
        traces = take(duration, interval)
        swings = {name: _fitted(swings[name], traces[name], 1e6) for name in pins}
        if not any(trace.clipped for trace in traces.values()):
            break
    return traces, swings


def gain_error_of(trace: Trace) -> float:
    """Of a difference within it. A scope that does not say may have all its error there."""
    if trace.gain_error is not None:
        return trace.gain_error
    return trace.accuracy.gain or trace.accuracy.offset / (_CODES * trace.step)


def _fitted(swing: tuple[float, float], trace: Trace, narrowing: float) -> tuple[float, float]:
    lowest, highest = float(trace.values.min()), float(trace.values.max())
    if trace.clipped:
        reach = max(swing[1] - swing[0], _CODES * trace.step)
    else:
        reach = max(0.65 * (highest - lowest), (swing[1] - swing[0]) / narrowing / 2)
    middle = (lowest + highest) / 2
    return middle - reach, middle + reach
