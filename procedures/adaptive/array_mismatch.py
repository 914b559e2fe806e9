from typing import TYPE_CHECKING, Annotated

import numpy as np

from synbench.analysis.mismatch import variation, variation_ratio
from synbench.analysis.repeated import Gauged, mean_of
from synbench.bench.bench import Bench
from synbench.core.errors import BenchFault
from synbench.core.estimate import Z95, Estimate
from synbench.core.readings import Reading
from synbench.core.trains import Burst
from synbench.procedures.adaptive.arrays import ARRAYS, CHIP, REST, ROWS, Rest, check_lines, select
from synbench.procedures.adaptive.epsp import requests
from synbench.procedures.drawing import error_bars, label
from synbench.procedures.metering import meter_train, whole_periods
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SPAN = 1e-7
_INTEGRATION = 0.2
_CLEAR_OF_NOISE = 5.0


class ArrayMismatch(Procedure):
    """Measure every synapse's steady mean output current, and each array's CV."""

    name = "array-mismatch"
    chip = CHIP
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
    rows: Annotated[int, Setting("", "synapses of each array", 4, ROWS)] = ROWS
    rest: Rest = REST

    def check(self, bench: Bench) -> None:
        check_lines(bench, range(2 * ROWS))
        bench.pulse_input("req").send(self._lead)
        self._read(bench)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        places = [(col, row) for col in range(len(ARRAYS)) for row in range(self.rows)]
        bench.clock.sleep(self.rest)
        for col, row in places[log.count :]:
            select(bench, col * ROWS + row)
            found = meter_train(bench, "req", self._lead, lambda: self._read(bench), 1, self.rest)
            if found.overflowed:
                raise BenchFault(f"iout of row {row} is past the meter's range. Lower the weights.")
            null, current = found.nulls[0], found.values[0] - found.nulls[0]
            log.add(col=col, row=row, current=current, null=null, gain_error=found.gain)
            log.progress(log.count / len(places))

    def analyze(self, data: StepData) -> Outcome:
        currents, noise = data.column("current").reshape(len(ARRAYS), -1), _noise(data)
        gain, results = data.column("gain_error").max(), {}
        for array, values in zip(ARRAYS, currents, strict=True):
            results[f"current_{array}"] = Gauged(mean_of(values), gain).estimate("A")
        sizes = currents * np.sign(np.median(currents))
        if weak := int(np.sum(sizes <= _CLEAR_OF_NOISE * noise)):
            why = (
                f"{weak} synapses give a current that is lost in the noise or has the other sign, "
                "so there is no CV. Change vwd or the rate, and run array-address."
            )
            return Outcome("inconclusive", results, why)
        small, large = (variation(values, noise) for values in sizes)
        spreads = {"cv_small": small, "cv_large": large}
        if min(small.low, large.low) <= 2 * noise / sizes.mean():
            why = "an array matches to within the meter's noise, so the CVs have no ratio."
            return Outcome("pass", spreads | results, why)
        return Outcome("pass", spreads | {"cv_ratio": variation_ratio(small, large)} | results)

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        currents, half_width = data.column("current").reshape(len(ARRAYS), -1), Z95 * _noise(data)
        by_row, counted = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
        bins = np.histogram_bin_edges(currents * 1e12, 16) / 1e12
        for col, (array, values) in enumerate(zip(ARRAYS, currents, strict=True)):
            text, colour = f"{array} transistors", f"C{col}"
            if cv := outcome.results.get(f"cv_{array}"):
                text += f": CV {100 * cv.value:.1f} % ({100 * cv.low:.1f} to {100 * cv.high:.1f})"
            found = [Estimate.around(value, half_width) for value in values]
            error_bars(by_row, range(len(values)), found, fmt="os"[col], color=colour, label=text)
            mean = outcome.results[f"current_{array}"]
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
        return requests(self.pulses, self.rate)[0]

    def _read(self, bench: Bench) -> Reading:
        return bench.pins["iout"].read_current(_SPAN, whole_periods(_INTEGRATION, self.rate))


def _noise(data: StepData) -> float:
    """Of a reading minus its null. One null minus the next has the same, whatever the drift."""
    return float(np.sqrt(np.mean(np.diff(data.column("null")) ** 2)))
