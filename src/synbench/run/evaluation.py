"""Putting the analysis of what was stored on a run's record."""

from pathlib import Path

from synbench.core.errors import Refused
from synbench.records.exports import write_csv
from synbench.records.files import file_name
from synbench.records.manifest import StoredEstimate
from synbench.results.views import RunView, StepView, worst


def evaluate(step: StepView) -> None:
    """Its results and verdict go into the record, and its tables beside the points."""
    outcome, record = step.outcome, step.record
    record.results = {name: StoredEstimate.of(each) for name, each in outcome.results.items()}
    judged = step.judged().values()
    record.status = worst([outcome.status, *(each.status for each in judged)])
    # A step that gave up has said why; that its results are missing adds nothing.
    told = judged if outcome.results or outcome.status == "pass" else []
    record.message = " ".join(filter(None, [outcome.message, *(each.reason for each in told)]))
    for name in outcome.tables:
        write_csv(step.table(name), step.folder / f"{file_name(name)}.csv")


def inputs_for(run: RunView, step: StepView) -> dict[str, StoredEstimate]:
    """The latest of the earlier results that it asks for, unless they are out of date."""
    found: dict[str, StoredEstimate] = {}
    wanted = step.procedure.inputs if step.procedure else ()
    for earlier in run.steps[: run.steps.index(step)]:
        for name in earlier.procedure.outdates if earlier.procedure else ():
            found.pop(name, None)
        for name in wanted:
            # A missed limit does not make a measurement wrong: its own verdict counts.
            if name in earlier.record.results and earlier.outcome.status == "pass":
                found[name] = earlier.record.results[name]
    return found


def conclude(run: RunView) -> None:
    """Settle the statuses of a run that is over, and save them."""
    record = run.record
    for step in record.steps:
        if step.status == "running":
            step.status = "aborted"
            record.message = record.message or "the run ended in the middle of a step."
    verdicts = [step.status for step in record.steps]
    skipped = [step.procedure for step in run.steps if step.status == "skipped"]
    if set(verdicts) == {"skipped"} or any(each and each.result_units() for each in skipped):
        verdicts.append("inconclusive")  # Something was wanted of it, and is not known.
    unfinished = record.message or record.unconfirmed or "pending" in verdicts
    record.status = "aborted" if unfinished else worst(verdicts)
    run.stored.save()


def evaluate_again(folder: str | Path) -> RunView:
    run = RunView.open(folder)
    run.stored.require_over()
    for step in run.steps:
        if step.record.measured and step.procedure is not None:
            try:
                evaluate(step)
            except Refused:
                raise
            except (LookupError, ValueError) as error:
                raise Refused(
                    f"{step.folder} does not hold what {step.name} stored ({error!r:.80}). "
                    "Restore it from a backup."
                ) from None
    conclude(run)
    return run
