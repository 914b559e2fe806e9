"""Stored runs and their steps: reading them, and analysing them again."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.files import file_name
from synbench.records.manifest import Status, StepRecord, StoredEstimate
from synbench.records.run_folder import RunFolder
from synbench.records.step import StepData
from synbench.results.limits import Judgement, judge
from synbench.results.series import Series, series_among
from synbench.results.tables import write_csv

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_VERDICTS: tuple[Status, ...] = ("fail", "inconclusive", "pass")
_WORST_FIRST: tuple[Status, ...] = ("aborted", *_VERDICTS)


class Step:
    """One procedure's part of a run."""

    def __init__(self, run: RunFolder, record: StepRecord, procedure: Procedure | None) -> None:
        """With no `procedure`, it is looked up when it is first needed."""
        self._run = run
        self._record = record
        self._trouble = ""
        """Why it has no new plot or analysis. About this installation, so it is not stored."""
        if procedure is not None:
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
        """Its procedure, with what was varied: `std-sweep (vr = 1.56 V)`.

        Of several steps of one procedure, each that stands alone also has its number.
        """
        if repeat := self._record.repeat:
            return f"{self.procedure} ({show_values(repeat.values, repeat.units)})"
        if sum(step.procedure == self.procedure for step in self._run.record.steps) > 1:
            return f"{self.procedure} (step {int(self._record.folder.partition('-')[0])})"
        return self.procedure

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
        """None for a step that has nothing to draw. An interrupted one shows the points it has."""
        if not self._count() or (procedure := self._procedure) is None:
            return None
        if self._record.measured and self.status in _VERDICTS:
            return self._draw(procedure.plot, self._outcome)
        try:
            return self._draw(procedure.plot, Outcome("inconclusive"))
        except Exception:  # A procedure's own plot may count on all of its data.
            return self._draw(partial(Procedure.plot, procedure), Outcome("inconclusive"))

    def __repr__(self) -> str:
        results = [f"{name} = {estimate}" for name, estimate in self.results.items()]
        parts = [f"{self.label}: {self.status}", *results, self.message]
        return f"<{'; '.join(filter(None, parts))}>"

    def _repr_html_(self) -> str:
        from synbench.reports.pages import notebook_html

        return notebook_html(self._run.record, [self], [self])

    def _table(self, name: str) -> "pd.DataFrame":
        """Its points, or a table that its analysis derives."""
        import pandas as pd

        return self.points if name == "points" else pd.DataFrame(dict(self._outcome.tables[name]))

    def _data(self) -> StepData:
        return StepData(self._run.path, self._record)

    def _count(self) -> int:
        """How many points there are. A step that never started has no file."""
        return len(self.points) if (self.folder / "points.csv").exists() else 0

    @property
    def _stem(self) -> Path:
        """Of its plot's files."""
        return self.folder / file_name(self.procedure)

    @cached_property
    def _procedure(self) -> Procedure | None:
        """Finding it may run the code that the run's bench file named, so listing never asks."""
        from synbench.config.target import load_plugins
        from synbench.run.requests import procedure_named

        try:
            load_plugins(self._run.record)
            return procedure_named(self.procedure)(**self._record.settings)
        except Refused as error:
            self._trouble = f"it keeps its stored results, as it cannot be analysed here: {error}"
            return None

    def _draw(
        self, plot: Callable[["Figure", StepData, Outcome], None], outcome: Outcome
    ) -> "Figure":
        from synbench.reports.figures import origin_of, styled_figure

        run, title = self._run.record, f"{self.status.upper()}: {self.label}"
        with styled_figure(title, origin_of(run), run.simulated) as figure:
            plot(figure, self._data(), outcome)
        return figure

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
            write_csv(pd.DataFrame(dict(columns)), self.folder / f"{file_name(name)}.csv")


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
    def chip(self) -> str:
        return self._stored.record.chip

    @property
    def die(self) -> str:
        return self._stored.record.die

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

    def _repr_html_(self) -> str:
        from synbench.reports.pages import notebook_html

        alone = [step for step in self.steps if not step.varied]
        return notebook_html(self._stored.record, self.steps, [*alone, *self.series], whole=True)

    def _inputs_for(self, step: Step) -> dict[str, StoredEstimate]:
        """The latest of the earlier results that it asks for, unless they are out of date."""
        found: dict[str, StoredEstimate] = {}
        wanted = step._procedure.inputs if step._procedure else ()
        for earlier in self.steps[: self.steps.index(step)]:
            for name in earlier._procedure.outdates if earlier._procedure else ():
                found.pop(name, None)
            for name in wanted:
                # A missed limit does not make a measurement wrong: its own verdict counts.
                if name in earlier._record.results and earlier._outcome.status == "pass":
                    found[name] = earlier._record.results[name]
        return found

    def _conclude(self) -> None:
        """Settle the statuses of a run that is over, and save them."""
        record = self._stored.record
        for step in record.steps:
            if step.status == "running":
                step.status = "aborted"
                record.message = record.message or "the run ended in the middle of a step."
        verdicts = [step.status for step in record.steps]
        skipped = [step._procedure for step in self.steps if step.status == "skipped"]
        if set(verdicts) == {"skipped"} or any(each and each.result_units() for each in skipped):
            verdicts.append("inconclusive")  # Something was wanted of it, and is not known.
        unfinished = record.message or record.unconfirmed or "pending" in verdicts
        record.status = "aborted" if unfinished else worst(verdicts)
        self._stored.save()

    def _publish(self) -> None:
        """Plots, the series' tables and the report. A plot that fails costs only itself."""
        from synbench.reports.figures import remove_figure, save_figure
        from synbench.reports.pages import write_report

        for series in self.series:
            write_csv(series.table(), series._stem.with_suffix(".csv"))
        drawn: list[Step | Series] = [*self.steps, *self.series]
        for each in drawn:
            try:
                if figure := each.figure():
                    save_figure(figure, each._stem)
            except Exception as error:
                remove_figure(each._stem)  # An earlier one might show other results.
                step = each if isinstance(each, Step) else each.steps[0]
                step._trouble = f"no plot could be drawn ({type(error).__name__}: {error!s:.200})."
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
    return Run(stored, [Step(stored, step, None) for step in stored.record.steps])


def analyze(folder: str | Path) -> Run:
    """Work out results, plots and report again from what a run stored. Needs no bench."""
    run = load_run(folder)
    run._stored.require_over()
    for step in run.steps:
        if step._record.measured and step._procedure is not None:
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
