"""Stored runs and their steps: reading them, and analysing them again."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.limits import Judgement, judge
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.procedures.settings import Setting
from synbench.records.files import file_name, replace_file
from synbench.records.manifest import Status, StepRecord, StoredEstimate
from synbench.records.run_folder import RunFolder
from synbench.records.step import StepData
from synbench.series import Series, series_among
from synbench.tables import write_csv

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WORST_FIRST: tuple[Status, ...] = ("aborted", "fail", "inconclusive", "pass")


class Step:
    """One procedure's part of a run."""

    def __init__(self, run: RunFolder, record: StepRecord, procedure: Procedure | None) -> None:
        self._run = run
        self._record = record
        self._procedure = procedure

    @property
    def procedure(self) -> str:
        return self._record.procedure

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self._record.settings)

    @property
    def varied(self) -> dict[str, float | str]:
        """In a series, the pin levels and settings that set this step apart."""
        return dict(self._record.repeat.values) if self._record.repeat else {}

    @property
    def label(self) -> str:
        """Its procedure, with what was varied: `std-sweep (vr = 1.56 V)`."""
        if not (repeat := self._record.repeat):
            return self.procedure
        return f"{self.procedure} ({show_values(repeat.values, repeat.units)})"

    @property
    def status(self) -> Status:
        return self._record.status

    @property
    def message(self) -> str:
        return self._record.message

    @property
    def results(self) -> dict[str, Estimate]:
        return {name: stored.estimate for name, stored in self._record.results.items()}

    @property
    def folder(self) -> Path:
        return self._run.path / self._record.folder

    @property
    def points(self) -> "pd.DataFrame":
        return self._data().points

    def figure(self) -> "Figure | None":
        """None for a step that has nothing to draw."""
        from synbench.figures import origin_of, styled_figure

        if self._procedure is None or not self._record.measured or self.points.empty:
            return None
        run, title = self._run.record, f"{self.status.upper()}: {self.label}"
        with styled_figure(title, origin_of(run), run.simulated) as figure:
            self._procedure.plot(figure, self._data(), self._outcome)
        return figure

    def __repr__(self) -> str:
        results = [f"{name} = {estimate}" for name, estimate in self.results.items()]
        parts = [f"{self.label}: {self.status}", *results, self.message]
        return f"<{'; '.join(filter(None, parts))}>"

    def _data(self) -> StepData:
        return StepData(self._run.path, self._record)

    @cached_property
    def _outcome(self) -> Outcome:
        assert self._procedure is not None
        return self._procedure.analyze(self._data())

    def _judged(self) -> dict[str, Judgement]:
        return judge(self._record)

    def _summary(self) -> dict[str, Any]:
        summary = self._record.model_dump(include={"procedure", "status", "message", "results"})
        limits = {
            name: {"min": each.low, "max": each.high, "status": each.status}
            for name, each in self._judged().items()
        }
        extras = {"varied": self.varied, "limits": limits}
        return summary | {"points": self._record.points} | {k: v for k, v in extras.items() if v}

    def _evaluate(self) -> None:
        """Put the analysis into the record, and its tables beside the points."""
        import pandas as pd

        outcome, record = self._outcome, self._record
        record.results = {name: StoredEstimate.of(each) for name, each in outcome.results.items()}
        judged = self._judged().values()
        record.status = worst([outcome.status, *(each.status for each in judged)])
        # A step that gave up has said why; that its results are missing adds nothing.
        told = judged if outcome.results or outcome.status == "pass" else []
        record.message = " ".join(filter(None, [outcome.message, *(each.reason for each in told)]))
        for name, columns in outcome.tables.items():
            table = pd.DataFrame(dict(columns)).to_csv(index=False, lineterminator="\n")
            replace_file(self.folder / f"{file_name(name)}.csv", table.encode())


class Run:
    """A run folder."""

    def __init__(self, folder: RunFolder, steps: list[Step]) -> None:
        self._stored = folder
        self.folder = folder.path
        self.steps = steps

    @property
    def status(self) -> Status:
        return self._stored.record.status

    @property
    def series(self) -> list[Series]:
        """Its repeated steps, a `Series` for each repeat."""
        return series_among(self.steps)

    @property
    def report(self) -> Path:
        return self.folder / "report.html"

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        record = self._stored.record.model_dump(exclude={"steps"})
        return {
            "status": record["status"],
            "folder": str(self.folder),
            **{
                key: record[key]
                for key in ("message", "chip", "die", "simulated", "bench_time", "unconfirmed")
            },
            "events": record["events"],
            "steps": [step._summary() for step in self.steps],
            **({"truth": record["truth"]} if record["truth"] else {}),
        }

    def __repr__(self) -> str:
        return f"<run {self.folder}: {self.status}>"

    def _conclude(self) -> None:
        """Settle the statuses of a run that is over, and save them."""
        record = self._stored.record
        for step in record.steps:
            if step.status == "running":
                step.status = "aborted"
                record.message = record.message or "the run ended in the middle of a step."
        verdicts = [step.status for step in record.steps]
        unfinished = record.message or record.unconfirmed or "pending" in verdicts
        record.status = "aborted" if unfinished else worst(verdicts)
        self._stored.save()

    def _publish(self) -> None:
        """Plots and the report."""
        from synbench.figures import save_figure
        from synbench.report import write_report

        for step in self.steps:
            if figure := step.figure():
                save_figure(figure, step.folder / file_name(step.procedure))
        for series in self.series:
            write_csv(series.table(), series._stem.with_suffix(".csv"))
            if figure := series.figure():
                save_figure(figure, series._stem)
        write_report([self], self.report)


def worst(statuses: Iterable[Status]) -> Status:
    present = set(statuses)
    return next((status for status in _WORST_FIRST if status in present), "pass")


def show_values(values: Mapping[str, float | str], units: Mapping[str, str]) -> str:
    """`vr = 1.56 V, train = poisson`"""
    return ", ".join(
        f"{name} = {Setting(units.get(name, ''), '').show(value)}" for name, value in values.items()
    )


def load_run(folder: str | Path) -> Run:
    """A stored run, with its results as they are on disk. Changes nothing."""
    stored = RunFolder.open(Path(folder).absolute())
    return Run(stored, [Step(stored, step, _procedure_of(step)) for step in stored.record.steps])


def analyze(folder: str | Path) -> Run:
    """Work out results, plots and report again from what a run stored. Needs no bench."""
    run = load_run(folder)
    for step in run.steps:
        if step._procedure is not None and step._record.measured:
            try:
                step._evaluate()
            except (LookupError, ValueError) as error:
                if isinstance(error, Refused):
                    raise
                raise Refused(
                    f"{step.folder} does not hold what {step.procedure} stored ({error!r:.80}). "
                    "Restore it from a backup."
                ) from None
    run._conclude()
    run._publish()
    return run


def _procedure_of(step: StepRecord) -> Procedure | None:
    """None for one that is not installed here. Its step keeps its stored results."""
    return PROCEDURES[step.procedure](**step.settings) if step.procedure in PROCEDURES else None
