from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from synbench.analysis.repeated import Gauged, mean_of
from synbench.analysis.responses import line_at_onset
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.trains import Pattern
from synbench.procedures.captures import RANGE_COLUMNS, Shot, Watch
from synbench.procedures.depressing.synapses import (
    DITHER,
    WIDTH,
    DepressingProcedure,
    Repeats,
    dithered,
    is_lost,
    spike_checks,
    within_a_code,
)
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.outputs import chosen, output_pins
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = 1e-6
_FIGURE_4 = (40e-6, 44e-6, 60e-6, 80e-6, 110e-6, 160e-6, 300e-6)
_DRAWN_COLUMNS = 1500
_NODE_INTERVAL = WIDTH / 200


class DepressingTrain(DepressingProcedure):
    """Send an uneven train into the depressing synapse, and measure each response's height."""

    name = "depressing-train"
    columns = {"pulse": "", "onset": "s", "amplitude": "A", **RANGE_COLUMNS}

    onsets: Annotated[
        tuple[float, ...], Setting("s", "of 10 µs pulses; those that overlap are one", 0, 1)
    ] = _FIGURE_4
    repeats: Repeats = 12
    node: Annotated[str, Field(description="a pin that shows the synapse's node, such as ve")] = ""

    def result_units(self) -> Mapping[str, str]:
        later = range(2, len(self._pulses()[0]) + 1)
        nodes = ["node_peak", *(f"node_{n}" for n in later)] if self.node else []
        return {"first": "A"} | {f"pulse_{n}": "" for n in later} | dict.fromkeys(nodes, "V")

    def check(self, bench: Bench) -> None:
        self.watch(bench)
        train = self._train()
        bench.capture(["iout"], train.duration, DITHER * self.interval, stimulus=("iin", train))
        if self.node:
            node = self._node(bench)
            bench.capture([node], train.duration, DITHER * _NODE_INTERVAL, stimulus=("iin", train))

    def acquire(self, bench: Bench, log: StepLog) -> None:
        watch, train, (onsets, widths) = self.watch(bench), self._train(), self._pulses()
        node = self.node and self._node(bench)
        on_node = Watch(bench, "iin", node, bench.pins[node].reach[1]) if node else None
        if on_node:
            on_node.below = bench.pins[node].reach[1] / 20
        for repeat in range(self.repeats):
            if on_node:
                shot = on_node.response(train, dithered(_NODE_INTERVAL, log), self.rest)
                _store_node(log, repeat, shot, widths[0], train.duration)
            shot = watch.response(train, dithered(self.interval, log), self.rest)
            if not repeat:
                times, values = shot.part(-WIDTH, train.duration)
                cuts = np.unique(np.linspace(0, len(times) - 1, _DRAWN_COLUMNS).astype(int))
                lows, highs = np.minimum.reduceat(values, cuts), np.maximum.reduceat(values, cuts)
                log.save("envelope", time=times[cuts] + onsets[0], low=lows, high=highs)
            for index, height in enumerate(self.sizes(shot, widths, log)):
                log.add(pulse=index + 1, onset=onsets[index], amplitude=height, **shot.range_cells)
            log.progress((repeat + 1) / self.repeats)

    def analyze(self, data: StepData) -> Outcome:
        first, *later = (self.gauged(each) for _, each in data.points.groupby("pulse"))
        if is_lost(first):
            return self.no_output
        found = [first.estimate("A"), *(each.over(first) for each in later)]
        found += self._node_levels(data) if self.node else []
        results = dict(zip(self.result_units(), found, strict=True))
        return Outcome("pass", results, checks=spike_checks(data), assumed=self.assumed)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        *nodes, traced, measured = figure.subplots(3 if self.node else 2, sharex=True)
        raw, onsets = data.raw("envelope"), self._pulses()[0]
        traced.fill_between(raw["time"], raw["low"], raw["high"], color="C0", linewidth=0.8)
        label(traced, ("", ""), ("iout", "A"))
        found = list(outcome.results.values())
        for axes in nodes:
            raw = data.raw("node-0")
            axes.plot(raw["time"] + onsets[0], raw["values"], linewidth=0.8)
            if levels := found[len(onsets) + 1 :]:
                error_bars(axes, onsets[1:], levels, label="as a pulse comes")
                axes.legend(loc="upper right", bbox_to_anchor=(0.9, 1))
            label(axes, ("", ""), (self.node, "V"))
        if found:
            ratios = [Estimate(1, 1, 1), *found[1 : len(onsets)]]
            error_bars(measured, onsets, ratios, fmt="o--", label="95 % interval")
            measured.legend(loc="upper center")
        measured.set_ylim(0, 1.1)
        label(measured, ("time", "s"), (f"{self.size_name} / first", ""))

    def _node(self, bench: Bench) -> str:
        shown = [pin for pin in output_pins(bench) if bench.pins[pin].spec.unit == "V"]
        return chosen("node", self.node, shown)

    def _node_levels(self, data: StepData) -> list[Estimate]:
        stored = [data.raw(f"node-{repeat}") for repeat in range(self.repeats)]
        gain, code = (max(float(each[key]) for each in stored) for key in ("gain_error", "code"))
        levels = (Gauged(mean_of(each), gain) for each in np.array([s["levels"] for s in stored]).T)
        # Both a level and its null lie anywhere in their codes.
        return [within_a_code(each, 2**0.5 * code).estimate("V") for each in levels]

    def _pulses(self) -> tuple[Floats, Floats]:
        """Onsets and widths."""
        starts = np.unique(np.rint(np.array(self.onsets) / _GRID))
        ends = starts + round(WIDTH / _GRID)
        apart = starts[1:] > ends[:-1]
        starts, ends = starts[np.append(True, apart)], ends[np.append(apart, True)]
        if np.any(starts[1:] - ends[:-1] <= round(WIDTH / 2 / _GRID)):
            raise Refused("a gap between pulses is 5 µs or less. Space the onsets wider.")
        return starts * _GRID, (ends - starts) * _GRID

    def _train(self) -> Pattern:
        return Pattern.of(*self._pulses(), _GRID)


def _store_node(log: StepLog, repeat: int, shot: Shot, width: float, duration: float) -> None:
    """Its levels as the first pulse ends and as each later one comes, less that at rest."""
    first, margin = shot.onsets[0], 2 * shot.trace.interval
    rest = shot.part(-WIDTH, -margin, first)[1].mean()
    moments = [first + width, *shot.onsets[1:]]
    levels = [line_at_onset(*shot.part(-WIDTH / 2, -margin, at)).value - rest for at in moments]
    times, values = (each[::4] for each in shot.part(-WIDTH, duration, first))
    log.save(f"node-{repeat}", time=times, values=values - rest, levels=levels, **shot.range_cells)
