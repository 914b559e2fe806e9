"""What a lot came to: its table, its yield, and each result over the dies."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from synbench.analysis.intervals import proportion
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity
from synbench.lots.job import DieResult, Job
from synbench.records.manifest import Status
from synbench.results.tables import frame, result_cells, result_units
from synbench.results.views import worst

if TYPE_CHECKING:
    import pandas as pd

PERCENTILES = (5, 50, 95)


@dataclass
class Spread:
    """One result over the dies that gave it."""

    name: str
    unit: str
    measured: list[Estimate] = field(default_factory=list)
    compared: list[tuple[Estimate, float]] = field(default_factory=list)
    """With their true values, where the model has one."""

    @property
    def percentiles(self) -> list[float]:
        return list(map(float, np.percentile([e.value for e in self.measured], PERCENTILES)))

    @property
    def held(self) -> int:
        return sum(estimate.holds(true) for estimate, true in self.compared)

    def texts(self) -> list[str]:
        return [format_quantity(value, self.unit) for value in self.percentiles]


class LotView:
    def __init__(self, folder: Path, job: Job, dies: Sequence[DieResult]) -> None:
        self.folder = folder
        self.report = folder / "report.html"
        self.csv = folder / "table.csv"
        self.job = job
        self.dies = dies

    @property
    def status(self) -> Status:
        return worst("fail" if die.status == "aborted" else die.status for die in self.dies)

    @property
    def passed(self) -> int:
        return sum(die.status == "pass" for die in self.dies)

    @property
    def yield_(self) -> Estimate:
        return proportion(self.passed, len(self.dies))

    @property
    def table(self) -> "pd.DataFrame":
        rows = []
        units: dict[str, str] = {}
        for die in self.dies:
            row = die.model_dump(include={"die", "status", "message", "bench_time"})
            for name, result in die.results.items():
                row |= result_cells({name: result})
                if name in die.true:
                    row[f"{name}_true"], units[f"{name}_true"] = die.true[name], result.unit
            rows.append(row)
            units |= result_units(die.results)
        return frame(rows, units | {"bench_time": "s"})

    def summary(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "dies": len(self.dies),
            "passed": self.passed,
            "yield": asdict(self.yield_),
            "simulated": True,
            "folder": str(self.folder),
            "table": str(self.csv),
            "results": {
                each.name: {
                    "unit": each.unit,
                    "dies": len(each.measured),
                    "percentiles": dict(zip(map(str, PERCENTILES), each.percentiles, strict=True)),
                    "compared": len(each.compared),
                    "held": each.held,
                }
                for each in self.spreads
            },
        }

    @cached_property
    def spreads(self) -> list[Spread]:
        spreads: dict[str, Spread] = {}
        for die in self.dies:
            for name, result in die.results.items():
                if math.isfinite(result.value):
                    spread = spreads.setdefault(name, Spread(name, result.unit))
                    spread.measured.append(result)
                    if math.isfinite(die.true.get(name, math.nan)):
                        spread.compared.append((result, die.true[name]))
        return list(spreads.values())


class Lot:
    """What `run_lot` gives."""

    def __init__(self, view: LotView) -> None:
        self._view = view
        self.folder, self.report, self.passed = view.folder, view.report, view.passed
        self.status = view.status
        """The worst of the dies'. A lot that ran to its end counts an aborted die as failed."""
        self.yield_ = view.yield_
        """The share of dies that passed, with Wilson's interval."""

    @property
    def table(self) -> "pd.DataFrame":
        """A row per die, with each result, its `_low` and `_high`, and any `_true`."""
        return self._view.table

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._view.summary()

    def __repr__(self) -> str:
        return f"<lot {self.folder}: {self.passed} of {len(self._view.dies)} dies passed>"


def percent(share: Estimate) -> str:
    return f"{100 * share.value:.1f} % ({100 * share.low:.1f} to {100 * share.high:.1f})"
