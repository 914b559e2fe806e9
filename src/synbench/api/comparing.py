"""The Python form of `synbench compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.api.runs import Run, view_of
from synbench.core.errors import Refused
from synbench.records.exports import check_output
from synbench.reports.side_by_side import figures_of, write_comparison
from synbench.results.differences import StepDifference
from synbench.results.pairing import pair_steps
from synbench.results.views import RunView

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Comparison:
    """What `compare` gives: two runs, result by result and curve over curve."""

    def __init__(self, measured: RunView, simulated: RunView, out: Path | None) -> None:
        self._runs = {"measured": measured, "simulated": simulated}
        self._steps = list(map(StepDifference, pair_steps(measured, simulated)))
        if not self._steps:
            raise Refused(
                f"{_described(measured)} and {_described(simulated)} have no step in common. "
                "Run the same steps on both, at the same levels."
            )
        self.notes = _notes(self._runs, self._steps)
        """What the reader should know of the two runs, such as steps that only one has."""
        self.report = out
        """The page, if one was asked for."""
        if out:
            write_comparison([measured, simulated], self._steps, self.notes, out)

    def table(self) -> "pd.DataFrame":
        """A row for each result, in SI units. `low` and `high` are those of the difference."""
        import pandas as pd

        rows = []
        for step in self._steps:
            for each in step.results:
                values = [e and e.value for e in (each.measured, each.simulated, each.difference)]
                ends = (gap.low, gap.high) if (gap := each.difference) else (None, None)
                unit = next(e.unit for e in (each.measured, each.simulated) if e)
                rows.append(
                    [step.label, each.name, unit, *values, *ends, each.relative, each.verdict]
                )
        names = "step result unit measured simulated difference low high relative verdict"
        return pd.DataFrame(rows, columns=names.split())

    def figures(self) -> "list[Figure]":
        """The curves of each step, overlaid."""
        return [figure for step in self._steps for figure in figures_of(step)]

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            **{side: str(run.folder) for side, run in self._runs.items()},
            "report": self.report and str(self.report),
            "steps": [step.summary() for step in self._steps],
            "notes": self.notes,
        }


def compare(
    measured: str | Path | Run, simulated: str | Path | Run, out: str | Path | None = None
) -> Comparison:
    """Lay a measured run over a simulated one of the same steps. Changes neither.

    The measured run may come from `analyze_file`. `out` is an HTML page to write.
    """
    page = None if out is None else Path(out)
    if page:
        if page.suffix.lower() not in (".html", ".htm"):
            raise Refused(f"{page} is not a page's name. End it in .html.")
        check_output(page)
    return Comparison(_view(measured), _view(simulated), page)


def steps_of(comparison: Comparison) -> list[StepDifference]:
    return comparison._steps  # noqa: SLF001 (hidden from users, not from the command)


def _view(run: str | Path | Run) -> RunView:
    if isinstance(run, Run):
        return view_of(run)
    if Path(run).is_file() and Path(run).name != "run.json":
        raise Refused(
            f"{run} is a file, not a run folder. Make one of it first, as with: "
            f"synbench import {run} --analyze iv"
        )
    return RunView.open(run)


def _described(run: RunView) -> str:
    return f"{run.folder.name} ({', '.join(dict.fromkeys(step.name for step in run.steps))})"


def _notes(runs: dict[str, RunView], steps: list[StepDifference]) -> list[str]:
    notes = []
    for side, run in runs.items():
        if run.record.simulated != (side == "simulated"):
            notes.append(f"The run given as {side} is {'not ' * (side == 'simulated')}simulated.")
        paired = [getattr(step.pair, side) for step in steps]
        if alone := [step.label for step in run.steps if step not in paired]:
            more = f" and {len(alone) - 5} more" * (len(alone) > 5)
            notes.append(f"Not compared, of the {side} run: {'; '.join(alone[:5])}{more}.")
    return notes
