from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.intervals import Mean
from synbench.analysis.mismatch import variation, variation_ratio
from synbench.analysis.repeated import Gauged, mean_of
from synbench.bench.bench import Bench
from synbench.core.arrays import Floats
from synbench.core.errors import BenchFault
from synbench.core.estimate import Z95, Estimate
from synbench.core.readings import Reading
from synbench.core.trains import Burst
from synbench.procedures.adaptive.arrays import (
    ARRAYS,
    ROWS,
    ArrayProcedure,
    by_cell,
    places,
    select,
)
from synbench.procedures.cells.together import Cells
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.general.epsps import train_of
from synbench.procedures.metering import meter_train, whole_periods
from synbench.procedures.procedure import Outcome
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPAN = 1e-7
_INTEGRATION = 0.2
_CLEAR_OF_NOISE = 5.0
_FEWEST = 4


class ArrayMismatch(ArrayProcedure):
    """Measure every synapse's steady mean output current, and each array's CV."""

    name = "array-mismatch"
    columns = {"col": "", "row": "", "current": "A", "null": "A", "gain_error": ""}
    results = {
        "cv_small": "",
        "cv_large": "",
        "cv_ratio": "",
        "current_small": "A",
        "current_large": "A",
    }
    on_resume = "continue"

    rate: Annotated[float, Setting("Hz", "of the pulses", 3, 1000)] = 20.0
    pulses: Annotated[int, Setting("", "before the current is read", 1, 10_000)] = 60
    rows: Annotated[int, Setting("", "of each array, with no cells given", _FEWEST, ROWS)] = ROWS

    def check(self, bench: Bench) -> None:
        select(bench, len(ARRAYS) * ROWS - 1)
        bench.pulse_input("req").send(self._lead)
        self._read(bench)

    def acquire_cells(self, bench: Bench, log: StepLog, cells: Cells) -> None:
        chosen = list(places(cells, self.rows).items())
        bench.clock.sleep(self.rest)
        for cell, place in chosen[log.count :]:
            select(bench, cell)
            found = meter_train(bench, "req", self._lead, lambda: self._read(bench), 1, self.rest)
            if found.overflowed:
                raise BenchFault(f"iout of cell {cell} overflows the meter. Lower the weights.")
            null, current = found.nulls[0], found.values[0] - found.nulls[0]
            log.add(**place, current=current, null=null, gain_error=found.gain)
            log.progress(log.count / len(chosen))

    def analyze(self, data: StepData) -> Outcome:
        current, noise = data.column("current"), _noise(data)
        # A few nulls tell the noise only roughly, and a single one not at all.
        of_noise = Mean(0.0, noise**2, len(current) - 1).estimate().half_width if noise else np.inf
        reach = np.hypot(of_noise, data.column("gain_error") * current)
        is_clear = np.sign(np.median(current)) * current > _CLEAR_OF_NOISE * noise
        status = np.where(is_clear & np.isfinite(reach), "pass", "inconclusive")
        ends = {"current_low": current - reach, "current_high": current + reach}
        tables = by_cell(data, status, current=current, **ends)
        return replace(self._of_arrays(data, int(np.sum(~is_clear))), tables=tables)

    def _of_arrays(self, data: StepData, weak: int) -> Outcome:
        if not (currents := _currents(data)):
            why = f"a CV needs {_FEWEST} synapses of one array. Give more cells."
            return Outcome("inconclusive", message=why)
        gain, noise = data.column("gain_error").max(), _noise(data)
        results = {
            f"current_{array}": Gauged(mean_of(values), gain).estimate("A")
            for array, values in currents.items()
        }
        sign = np.sign(np.median(data.column("current")))
        if weak:
            why = (
                f"{weak} synapses give a current that is lost in the noise or has the other sign, "
                "so there is no CV. Change vwd or the rate, and run array-address."
            )
            return Outcome("inconclusive", results, why)
        spreads = {f"cv_{array}": variation(sign * each, noise) for array, each in currents.items()}
        if len(spreads) < len(ARRAYS):
            return Outcome("pass", spreads | results)
        small, large = spreads.values()
        if min(small.low, large.low) <= 2 * noise / abs(data.column("current").mean()):
            why = "an array matches to within the meter's noise, so the CVs have no ratio."
            return Outcome("pass", spreads | results, why)
        return Outcome("pass", spreads | {"cv_ratio": variation_ratio(small, large)} | results)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        half_width = Z95 * _noise(data)
        by_row, counted = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
        bins = np.histogram_bin_edges(data.column("current") * 1e12, 16) / 1e12
        for col, array in enumerate(ARRAYS):
            if (points := data.points[data.points["col"] == col]).empty:
                continue
            text, colour, values = f"{array} transistors", f"C{col}", points["current"]
            if cv := outcome.results.get(f"cv_{array}"):
                text += f": CV {100 * cv.value:.1f} % ({100 * cv.low:.1f} to {100 * cv.high:.1f})"
            found = [Estimate.around(value, half_width) for value in values]
            error_bars(by_row, points["row"], found, fmt="os"[col], color=colour, label=text)
            if mean := outcome.results.get(f"current_{array}"):
                by_row.axhspan(mean.low, mean.high, color=colour, alpha=0.15, linewidth=0)
            counted.hist(values, bins.tolist(), orientation="horizontal", color=colour, alpha=0.6)
        by_row.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            title="95 % intervals; a band is that of an array's mean",
            title_fontsize=8,
        )
        label(by_row, ("row", ""), (f"mean iout at {self.rate:g} Hz", "A"))
        counted.locator_params("x", integer=True)
        counted.set_xlabel("synapses")

    @property
    def _lead(self) -> Burst:
        return train_of(self.pulses, self.rate)[0]

    def _read(self, bench: Bench) -> Reading:
        return bench.pins["iout"].read_current(_SPAN, whole_periods(_INTEGRATION, self.rate))


def _currents(data: StepData) -> dict[str, Floats]:
    """Of each array that has enough of them."""
    currents, cols = data.column("current"), data.column("col")
    found = {array: currents[cols == col] for col, array in enumerate(ARRAYS)}
    return {array: values for array, values in found.items() if len(values) >= _FEWEST}


def _noise(data: StepData) -> float:
    """Of a reading minus its null. One null minus the next has the same, whatever the drift."""
    changes = np.diff(data.column("null"))
    return float(np.sqrt(np.mean(changes**2))) if len(changes) else 0.0
