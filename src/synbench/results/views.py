"""A stored run, its steps and its series, as they are on disk. Nothing here writes."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.config.plugins import load_working
from synbench.config.target import procedure_named
from synbench.core.errors import Refused, no_exit
from synbench.core.estimate import Estimate
from synbench.procedures.cells.over_cells import over_cells
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.files import file_name
from synbench.records.manifest import Provisional, Status, StepRecord
from synbench.records.run_folder import RunFolder
from synbench.records.step import StepData
from synbench.results.limits import Judgement, judge

if TYPE_CHECKING:
    import pandas as pd

PROVISIONAL_REPORT = "report-provisional.html"
"""Of a run that is going, whose own files are left alone."""
VERDICTS: tuple[Status, ...] = ("fail", "inconclusive", "pass")
_MOST_SHOWN = 12
_WORST_FIRST: tuple[Status, ...] = ("aborted", *VERDICTS)


class StepView:
    def __init__(self, run: RunFolder, record: StepRecord, procedure: Procedure | None) -> None:
        """With no `procedure`, it is looked up when it is first needed."""
        self.run = run
        self.record = record
        self.folder = run.path / record.folder
        self.stem = self.folder / file_name(record.procedure)
        """Of its plot's files."""
        self.trouble = ""
        """Why it has no new plot or analysis. About this installation, so it is not stored."""
        if procedure is not None:
            self.procedure = self._on_cells(procedure)

    @property
    def name(self) -> str:
        return self.record.procedure

    @property
    def status(self) -> Status:
        return self.record.status

    @property
    def message(self) -> str:
        return self.record.message

    @property
    def index(self) -> int:
        """Its place in the run, from 0."""
        return int(self.record.folder.partition("-")[0]) - 1

    @property
    def varied(self) -> dict[str, float | str]:
        return dict(self.record.repeat.values) if self.record.repeat else {}

    @property
    def label(self) -> str:
        if repeat := self.record.repeat:
            return f"{self.name} ({show_values(repeat.values, repeat.units)})"
        if sum(step.procedure == self.name for step in self.run.record.steps) > 1:
            return f"{self.name} (step {self.index + 1})"
        return self.name

    @property
    def provisional(self) -> Provisional | None:
        """What its first points gave, for as long as it has no results of its own."""
        return self.record.provisional if self.status in ("running", "aborted") else None

    @property
    def results(self) -> dict[str, Estimate]:
        source = self.provisional or self.record
        return {name: stored.estimate for name, stored in source.results.items()}

    @property
    def points(self) -> "pd.DataFrame":
        if self.status in ("pending", "skipped") and not self.folder.exists():
            import pandas as pd

            return pd.DataFrame(columns=list(self.record.columns))
        return self.data().points

    @cached_property
    def procedure(self) -> Procedure | None:
        """Finding it may run the code that the run's bench file named, so listing never asks."""
        withheld = load_plugins(self.run)
        try:
            return self._on_cells(procedure_named(self.name)(**self.record.settings))
        except Refused as error:
            cause = withheld or error
            self.trouble = f"it keeps its stored results, as it cannot be analysed here: {cause}"
            return None

    @cached_property
    def outcome(self) -> Outcome:
        """What its analysis gives now, before any limit is applied."""
        assert self.procedure is not None
        with no_exit(self.name):
            return self.procedure.analyze(self.data())

    def _on_cells(self, procedure: Procedure) -> Procedure:
        array = self.record.array
        return over_cells(procedure, self.record.cells, array) if array else procedure

    def data(self) -> StepData:
        return StepData(self.run.path, self.record)

    def table(self, name: str) -> "pd.DataFrame":
        """Its points, or a table that its analysis derives."""
        import pandas as pd

        return self.points if name == "points" else pd.DataFrame(dict(self.outcome.tables[name]))

    def count(self) -> int:
        """How many points there are. A step that never started has no file."""
        return len(self.points) if (self.folder / "points.csv").exists() else 0

    def judged(self) -> dict[str, Judgement]:
        return {} if self.provisional else judge(self.record)

    def summary(self) -> dict[str, Any]:
        summary = self.record.model_dump(include={"procedure", "status", "message", "results"})
        limits = {
            name: {"min": each.low, "max": each.high, "status": each.status}
            for name, each in self.judged().items()
        }
        if so_far := self.provisional:
            summary |= so_far.model_dump(include={"results"}) | {"provisional": True}
        logged = self.record.temperature and self.record.temperature.model_dump()
        extras = {
            "varied": self.varied,
            "cells": self.record.cells,
            "limits": limits,
            "temperature": logged,
        }
        extras |= self.record.model_dump(include={"checks", "assumed"})
        return summary | {"points": self.record.points} | {k: v for k, v in extras.items() if v}


class SeriesView:
    """The steps that repeat one procedure over pin levels or settings."""

    def __init__(self, steps: Sequence[StepView]) -> None:
        first = steps[0]
        self.steps = steps
        self.run = first.run
        self.units = first.record.repeat.units if first.record.repeat else {}
        self.title = f"{first.name} over {' and '.join(self.units)}"
        self.stem = first.folder.with_name(f"{first.folder.name}-series")
        """Of its table and its plot, which lie beside the steps' folders."""

    @property
    def label(self) -> str:
        return self.title

    @property
    def is_large(self) -> bool:
        """Then it is shown as one entry, and its steps get no plots of their own."""
        return len(self.steps) > _MOST_SHOWN

    @property
    def status(self) -> Status:
        present = {step.status for step in self.steps}
        if len(present) == 1:
            return present.pop()
        if present & {"running", "pending"}:
            return "running" if self.run.record.status == "running" else "aborted"
        return worst(present)

    def summary(self) -> dict[str, Any]:
        return {
            "procedure": self.steps[0].name,
            "status": self.status,
            "over": list(self.units),
            "verdicts": dict(Counter(step.status for step in self.steps)),
            "table": f"{self.stem.name}.csv",
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SeriesView) and self.steps[0] is other.steps[0]

    def __hash__(self) -> int:
        return hash(self.steps[0])


class RunView:
    def __init__(self, stored: RunFolder, procedures: Sequence[Procedure] = ()) -> None:
        """`procedures` are those of its steps, where they are at hand."""
        self.stored = stored
        self.record = stored.record
        self.folder = stored.path
        self.report = stored.path / (PROVISIONAL_REPORT if stored.is_going else "report.html")
        known: Sequence[Procedure | None] = procedures or [None] * len(self.record.steps)
        self.steps = [
            StepView(stored, *each) for each in zip(self.record.steps, known, strict=True)
        ]

    @classmethod
    def open(cls, folder: str | Path, trust_code: bool = False) -> "RunView":
        stored = RunFolder.open(Path(folder).absolute())
        stored.trust_code = trust_code
        return cls(stored)

    @property
    def status(self) -> Status:
        return self.record.status

    @property
    def is_provisional(self) -> bool:
        return self.status == "running" or any(step.provisional for step in self.steps)

    @property
    def series(self) -> list[SeriesView]:
        groups = groupby(self.steps, lambda step: step.record.repeat and step.record.repeat.first)
        return [SeriesView(list(group)) for first, group in groups if first]

    @property
    def entries(self) -> list[StepView | SeriesView]:
        """Its steps as people are shown them: a large series stands for all of its own."""
        large = {step: series for series in self.series if series.is_large for step in series.steps}
        return list(dict.fromkeys(large.get(step, step) for step in self.steps))

    def summary(self) -> dict[str, Any]:
        record = self.record.model_dump(exclude={"steps"})
        keys = ("message", "chip", "die", "simulated", "bench_time", "unconfirmed", "events")
        return {
            "status": record["status"],
            "folder": str(self.folder),
            **{key: record[key] for key in keys},
            **{key: record[key] for key in ("note", "tags") if record[key]},
            **({"provisional": True} if self.is_provisional else {}),
            "steps": [step.summary() for step in self.steps],
            **({"series": [each.summary() for each in self.series]} if self.series else {}),
            **({"truth": record["truth"]} if record["truth"] else {}),
        }


def load_plugins(run: RunFolder) -> Refused | None:
    """Those of its plugins that may run, and that work. Gives why one may not, if so."""
    withheld = None
    for place in run.record.wiring.get("plugins", []):
        try:
            load_working([run.code.runnable(place.strip())])
        except Refused as error:
            withheld = error
    load_working([])
    return withheld


def worst(statuses: Iterable[Status]) -> Status:
    present = set(statuses)
    return next((status for status in _WORST_FIRST if status in present), "pass")


def show_values(values: Mapping[str, float | str], units: Mapping[str, str]) -> str:
    """`vr = 1.56 V, train = poisson`"""
    return ", ".join(
        f"{name} = {Setting(units.get(name, ''), '').show(value)}" for name, value in values.items()
    )
