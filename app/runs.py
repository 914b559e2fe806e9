"""Stored runs and their steps: reading them, and analysing them again."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.records.files import file_name, replace_file
from synbench.records.manifest import Status, StepRecord, StoredEstimate
from synbench.records.run_folder import RunFolder
from synbench.records.step import StepData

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
        from synbench.figures import draw

        if self._procedure is None or not self._record.measured or self.points.empty:
            return None
        return draw(self._run.record, self._record, self._procedure, self._data(), self._outcome)

    def __repr__(self) -> str:
        results = [f"{name} = {estimate}" for name, estimate in self.results.items()]
        parts = [f"{self.procedure}: {self.status}", *results, self.message]
        return f"<{'; '.join(filter(None, parts))}>"

    def _data(self) -> StepData:
        return StepData(self._run.path, self._record)

    @cached_property
    def _outcome(self) -> Outcome:
        assert self._procedure is not None
        return self._procedure.analyze(self._data())

    def _evaluate(self) -> None:
        """Put the analysis into the record, and its tables beside the points."""
        import pandas as pd

        outcome, record = self._outcome, self._record
        record.status, record.message = outcome.status, outcome.message
        record.results = {name: StoredEstimate.of(each) for name, each in outcome.results.items()}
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
    def report(self) -> Path:
        return self.folder / "report.html"

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        record = self._stored.record.model_dump()
        kept = ("procedure", "status", "message", "results")
        return {
            "status": record["status"],
            "folder": str(self.folder),
            **{
                key: record[key]
                for key in ("message", "chip", "die", "simulated", "bench_time", "unconfirmed")
            },
            "events": record["events"],
            "steps": [
                {key: stored[key] for key in kept} | {"points": step._record.points}
                for step, stored in zip(self.steps, record["steps"], strict=True)
            ],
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
        write_report([self], self.report)


def worst(statuses: Iterable[Status]) -> Status:
    present = set(statuses)
    return next((status for status in _WORST_FIRST if status in present), "pass")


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
