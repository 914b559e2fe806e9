"""Pins at rest on a scope, on the finest ranges that hold them."""

from collections.abc import Sequence
from functools import partial

from synbench.bench.bench import Bench
from synbench.core.readings import Trace
from synbench.procedures.captures import retaken
from synbench.procedures.swings import CODES, Swing, limits_of

_LOOK, _LOOK_SAMPLES = 0.04, 1000
_MOST_LOOKS, _MOST_TRIES = 8, 5
_NARROWING = 8.0
"""The most at once, since each range has an offset of its own."""


def at_rest(
    bench: Bench, pins: Sequence[str], duration: float, interval: float, ac: bool = False
) -> tuple[dict[str, Trace], dict[str, Swing]]:
    """Their traces, and swings that hold each with room to spare. A trace may still be clipped."""
    swings = {name: Swing(*bench.pins[name].reach) for name in pins}
    if ac:
        swings = {name: Swing(s.low - s.high, s.high - s.low) for name, s in swings.items()}

    def take(duration: float, interval: float) -> dict[str, Trace]:
        limits, coupled = limits_of(swings), pins if ac else ()
        return retaken(
            bench, partial(bench.capture, pins, duration, interval, swings=limits, ac=coupled)
        )

    for _ in range(_MOST_LOOKS):
        traces = take(_LOOK, max(interval, _LOOK / _LOOK_SAMPLES))
        if swings == (swings := {n: swings[n].fitted(traces[n], _NARROWING) for n in pins}):
            break
    for _ in range(_MOST_TRIES):
        traces = take(duration, interval)
        swings = {n: Swing(s.low, s.high).fitted(traces[n]) for n, s in swings.items()}
        if not any(trace.clipped for trace in traces.values()):
            break
    return traces, swings


def gain_error_of(trace: Trace) -> float:
    """Of a difference within it. A scope that does not say may have all its error there."""
    if trace.gain_error is not None:
        return trace.gain_error
    return trace.accuracy.gain or trace.accuracy.offset / (CODES * trace.step)
