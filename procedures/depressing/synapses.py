"""The single synapses: choosing one, and reading its output off the scope."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from pydantic import Field

from synbench.analysis.blocks import check_form
from synbench.analysis.intervals import Mean
from synbench.analysis.repeated import Gauged, difference
from synbench.analysis.responses import fit_decays
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.checks import Check
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst
from synbench.procedures.captures import Shot, Watch, gauged
from synbench.procedures.drives import Drives
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    import pandas as pd

CHIP = "depressing-synapse"
WIDTH = 10e-6
"""Of the paper's input pulses."""
FASTEST = 50e3
ONE_PULSE = Burst(1, 1.6 * WIDTH, WIDTH)
DITHER = 0.75
"""An interval between samples is shortened at random, by this factor at most."""
NO_OUTPUT = Outcome(
    "inconclusive",
    message="iout shows no answer to a pulse. Check its amplifier, and the scales of iin and iout.",
)

Repeats = Annotated[int, Setting("", "captures of each point", 3, 1000)]

_STRETCHES, _FEWEST_STRETCHES = 24, 6
HARMLESS_BEND = 0.01
"""Of a spike's height."""
_SMOOTHED = 3
"""Samples that are averaged for a peak."""
_SYNAPSES = ("diode", "depressing", "translinear", "small diode")


class SynapseProcedure(Procedure):
    chip = CHIP

    repeats: Repeats = 6


class DepressingProcedure(SynapseProcedure):
    """The depressing synapse answers with a spike far shorter than the pulse."""

    height: Annotated[float, Setting("A", "of the input pulses", 1e-12), Drives("iin")] = 100e-9
    interval: Annotated[float, Setting("s", "between samples", 1e-10, WIDTH / 100)] = 3e-9
    rest: Annotated[float, Setting("s", "wait for the synapse to recover", 0, 3600)] = 1.0
    size: Annotated[
        Literal["onset", "peak", "mean"],
        Field(description="of a response: an exponential's onset, its peak, or the pulse's mean"),
    ] = "onset"

    def watch(self, bench: Bench) -> Watch:
        select(bench, "depressing")
        bench.pins["iin"].set(self.height)
        return Watch(bench, "iin", "iout", self.height)

    def sizes(self, shot: Shot, widths: Floats, log: StepLog) -> Floats:
        """Of the response to each pulse of a capture."""
        if self.size == "onset":
            return _spike_heights(shot, widths, log)
        margin, found = 2 * shot.trace.interval, []
        for onset, width in zip(shot.onsets, widths, strict=True):
            values = shot.part(-margin, width + margin, onset)[1]
            values -= shot.part(width + WIDTH / 4, width + WIDTH / 2, onset)[1].mean()
            smooth = np.convolve(values, np.ones(_SMOOTHED) / _SMOOTHED, "valid")
            mean = values.sum() * shot.trace.interval / width
            found.append(smooth.max() if self.size == "peak" else mean)
        return np.array(found)

    def gauged(self, points: "pd.DataFrame") -> Gauged:
        """Only a fit sees between the converter's codes, whatever the noise."""
        found = gauged(points, "amplitude")
        return found if self.size == "onset" else within_a_code(found, points["code"].max())

    @property
    def no_output(self) -> Outcome:
        if self.size != "mean":
            return NO_OUTPUT
        why = "the mean of iout is lost between the scope's codes, or there is none. "
        return Outcome("inconclusive", message=why + "Lower the height, to 1 nA or so.")

    @property
    def size_name(self) -> str:
        return "height" if self.size == "onset" else self.size

    @property
    def assumed(self) -> list[str]:
        return ["the amplifier on iout is faster than a response's peak"] * (self.size == "peak")


def within_a_code(found: Gauged, code: float) -> Gauged:
    """A quiet level may lie anywhere in its code, and does so in every capture alike."""
    return replace(found, mean=difference(found.mean, Mean(0.0, code**2 / 12, np.inf)))


def select(bench: Bench, synapse: str) -> None:
    code = _SYNAPSES.index(synapse)
    bench.set({f"sel{bit}": "high" if code >> bit & 1 else "low" for bit in range(2)})


def dithered(interval: float, log: StepLog) -> float:
    """At most `interval`. Samples then meet the edges differently in each capture."""
    return interval * log.random().uniform(DITHER, 1)


def pulse_samples(shot: Shot, widths: Floats) -> tuple[Floats, Floats]:
    """The times after an onset, and a row of output for each pulse, minus the level after it."""
    margin = 1.25 * shot.trace.interval
    rows = []
    for onset, width in zip(shot.onsets, widths, strict=True):
        times, values = shot.part(margin, widths.min() - margin, onset)
        rows.append(values - shot.part(width + 2 * margin, width + WIDTH / 2, onset)[1].mean())
    return times, np.array(rows)


def _spike_heights(shot: Shot, widths: Floats, log: StepLog) -> Floats:
    """Of a step's first spike, it also stores what the fit leaves."""
    times, rows = pulse_samples(shot, widths)
    heights, left = fit_decays(times, rows)
    if not log.count:
        # Even on a logarithmic axis, since the height rests on the earliest samples.
        cuts = np.unique(np.geomspace(4, len(left), _STRETCHES).astype(int)) - 4
        means = np.add.reduceat(left, cuts) / np.diff(cuts, append=len(left))
        log.save("form", left=means)
        log.remember(first_height=float(heights[0]), first_code=shot.trace.step)
    return heights


def spike_checks(data: StepData) -> list[Check]:
    """Whether a spike decays exponentially from its onset, as it does behind a fast amplifier."""
    if (
        "first_height" not in data.facts
        or len(left := data.raw("form")["left"]) < _FEWEST_STRETCHES
    ):
        return []
    harmless = HARMLESS_BEND * abs(data.facts["first_height"]) + data.facts["first_code"]
    against = "stretch of the first spike", ""
    return [check_form(np.arange(len(left)), left, harmless, "A", against)]


def hum_checks(data: StepData, null: str) -> list[Check]:
    """`null` says what was taken for the level with no signal."""
    if "hum" not in data.facts:
        return []
    found = "iout shows no mains hum."
    if hum := data.facts["hum"]:
        found = f"iout has {format_quantity(hum, 'A', 2)} of hum, which is taken off."
    return [Check("hum", True, found), Check("null", True, null)]


def is_lost(response: Gauged) -> bool:
    """In the noise."""
    estimate = response.mean.estimate()
    return not estimate.value > 3 * estimate.half_width
