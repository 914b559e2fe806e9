"""One fast look at a logic output, before counting its pulses on slow captures."""

from synbench.analysis.spikes import PulseShape, check_stimulus, pulse_shape, pulse_times
from synbench.bench.bench import Bench
from synbench.core.errors import CaptureError
from synbench.core.quantities import format_quantity
from synbench.core.readings import Trace
from synbench.core.trains import Burst

_SAMPLES_PER_PULSE = 40
_FEWEST_SAMPLES = 3


def look_at_pulses(
    bench: Bench, output: str, *, stimulus: tuple[str, Burst], height: float
) -> PulseShape:
    """Play a short burst into a pin, and tell how `output` answers it, from a fine capture.

    `height` is the output's logic high level. Sample later captures every `interval` of the result
    or faster, and no pulse can slip between two samples. Pulses that reach less than half of
    `height`, or that are too short even for this capture, raise a `CaptureError`.
    """
    return look(bench, output, stimulus, height)[0]


def look(
    bench: Bench, output: str, stimulus: tuple[str, Burst], height: float
) -> tuple[PulseShape, dict[str, Trace]]:
    """With the traces."""
    source, burst = stimulus
    interval = burst.finest / _SAMPLES_PER_PULSE
    traces = bench.capture([output], burst.duration, interval, stimulus=stimulus)
    onsets = pulse_times(traces[source], bench.pins[source].level, source)
    check_stimulus(onsets, burst.onsets, traces[source].interval, source)
    shape = pulse_shape(traces[output], onsets, height, output)
    if shape.width < (_FEWEST_SAMPLES - 0.5) * traces[output].interval:
        raise CaptureError(
            f"{output} has pulses of only {format_quantity(shape.width, 's', 2)}, too short to "
            f"count. Widen the pulses on {source}."
        )
    return shape, traces
