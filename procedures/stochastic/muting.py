"""A null for depression: `std_enable` is high, but the biases leave no depression behind.

Half of the spikes should then pass at μ. Facilitation, an offset that moves with `std_enable` and
a slow remnant of earlier bursts all show here, while in the bursts they look like curved recovery.
"""

from typing import Annotated

from pydantic import Field

from synbench.bench.bench import Bench
from synbench.bench.simple_pins import FixedPin, ManualPin
from synbench.procedures.stochastic.spike_counting import CountedSpikes, SpikeCounter

TakesNulls = Annotated[bool, Field(description="whether to lower vw and vr for short nulls")]

_QUICKER = 0.25
"""Volts off `vr`. At 37 mV for each e-fold, τ falls to about a thousandth."""
_FEWEST_PASSES = 0.15
_RECOVERY = 1.0


def can_mute(bench: Bench) -> bool:
    return not any(isinstance(bench.pins[name], FixedPin | ManualPin) for name in ("vw", "vr"))


def count_muted(
    counter: SpikeCounter, offset: float, spikes: int, period: float
) -> CountedSpikes | None:
    """Leaves `std_enable` high. None if the die depresses even so, which makes this no null."""
    bench = counter.bench
    vw, vr = bench.pins["vw"], bench.pins["vr"]
    bench.set({"std_enable": "high", "voff": offset})
    off = {"vw": max(0.0, vw.reach[0]), "vr": max(vr.level - _QUICKER, 0.0, vr.reach[0])}
    with bench.holding(off):
        sent = counter.count(spikes, period)
    if sent.passed.mean() > _FEWEST_PASSES:
        return sent
    bench.clock.sleep(_RECOVERY)
    return None
