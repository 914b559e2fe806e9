"""Putting the analysis of what was stored on a run's record."""

import math
import shutil
import warnings
from pathlib import Path

from synbench.core.clock import calendar_time
from synbench.core.errors import Refused, SynbenchError
from synbench.core.estimate import Estimate
from synbench.records.exports import write_csv
from synbench.records.files import file_name
from synbench.records.manifest import EarlierAnalysis, StoredCheck, StoredEstimate
from synbench.records.points import looks_resaved, restore_points
from synbench.results.views import VERDICTS, RunView, StepView, worst


def evaluate(step: StepView) -> None:
    """Its results and verdict go into the record, and its tables beside the points."""
    restore(step)
    outcome, record = step.outcome, step.record
    before = EarlierAnalysis(
        replaced=calendar_time().isoformat(timespec="seconds"),
        status=record.status,
        message=record.message,
        results=record.results,
    )
    record.results = {name: StoredEstimate.of(each) for name, each in outcome.results.items()}
    record.checks, record.assumed = list(map(StoredCheck.of, outcome.checks)), list(outcome.assumed)
    judged = step.judged().values()
    record.status = worst([outcome.status, *(each.status for each in judged)])
    # A step that gave up has said why; that its results are missing adds nothing.
    told = judged if outcome.results or outcome.status == "pass" else []
    record.message = " ".join(filter(None, [outcome.message, *(each.reason for each in told)]))
    # Compared as text, in which a NaN equals itself.
    is_new = (before.status, repr(before.results)) != (record.status, repr(record.results))
    if before.status in VERDICTS and is_new:
        _keep(step, before)
    for name in outcome.tables:
        stem = file_name(name) + "-table" * (file_name(name).lower() == "points")
        write_csv(step.table(name), step.folder / f"{stem}.csv")


def restore(step: StepView) -> None:
    """Undo what was done to its `points.csv` since it was measured, and say so."""
    if note := restore_points(step.folder / "points.csv", step.record.points_sha256):
        step.run.record.events.append(note)
        warnings.warn(f"{note}.", stacklevel=1)


def _keep(step: StepView, before: EarlierAnalysis) -> None:
    """With the tables and plots that are about to be made again."""
    step.record.earlier.append(before)
    kept = step.folder / f"earlier-{len(step.record.earlier)}"
    for file in list(step.folder.iterdir()):
        if file.suffix in (".csv", ".png", ".pdf") and not file.name.startswith("points."):
            kept.mkdir(exist_ok=True)
            shutil.copy(file, kept)


def inputs_for(run: RunView, step: StepView) -> dict[str, StoredEstimate]:
    """The latest of the earlier results that it asks for, unless they are out of date."""
    found: dict[str, StoredEstimate] = {}
    wanted = set(step.procedure.inputs if step.procedure else ())
    for index in reversed(range(step.index)):
        if not wanted:
            break
        earlier = run.steps[index]
        # A missed limit does not make a measurement wrong: its own verdict counts.
        if (given := wanted & earlier.record.results.keys()) and _holds(earlier):
            found |= {name: earlier.record.results[name] for name in sorted(given)}
        wanted -= {*found, *(earlier.procedure.outdates if earlier.procedure else ())}
    return found


def _holds(step: StepView) -> bool:
    status = step.outcome.status if step.procedure else step.status
    return status == "pass" and not step.record.outdated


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


def evaluate_again(
    folder: str | Path, trust_code: bool = False, accept_points: bool = False
) -> RunView:
    """No result changes unless every step can be analysed."""
    run = RunView.open(folder, trust_code)
    run.stored.require_over()
    events = len(run.record.events)
    steps = [step for step in run.steps if step.record.measured and step.procedure is not None]
    try:
        for step in run.steps:
            restore(step)
    finally:
        if len(run.record.events) > events:
            run.stored.save()
    for step in steps:
        _analyse(step)
        if step.record.points_sha256 is None and not accept_points:
            _require_agreement(step)
    for step in steps:
        evaluate(step)
    conclude(run)
    return run


def _analyse(step: StepView) -> None:
    """A lab's own analysis may have a bug, whose traceback its author needs."""
    try:
        _ = step.outcome
    except SynbenchError:
        raise
    except Exception as error:
        if not (isinstance(error, LookupError | ValueError) or _is_shipped(step)):
            raise
        raise Refused(
            f"{step.folder} does not hold what {step.name} stored ({error!r:.80}). "
            "Restore it from a backup."
        ) from None


def _require_agreement(step: StepView) -> None:
    """Without a checksum, only the stored results can show that the points were changed."""
    path, now = step.folder / "points.csv", step.outcome.results
    is_resaved = looks_resaved(path)
    for name, stored in step.results.items():
        if _agrees(stored, now.get(name), exactly=is_resaved):
            continue
        found = f"{path} now gives {name} = {now.get(name, 'nothing')}, where {stored} is stored"
        if is_resaved or _is_shipped(step):
            raise Refused(
                f"{found}, and it has no checksum. If a spreadsheet saved over it, restore it from "
                "a backup. If it is as it was measured, add --accept-points."
            )
        warnings.warn(f"{found}. Unless its analysis has changed, the file has.", stacklevel=1)
        return


def _agrees(stored: Estimate, now: Estimate | None, exactly: bool) -> bool:
    """A later release may move a result within its interval, or decline to give it."""
    if math.isnan(stored.value):
        return True
    if now is None or math.isnan(now.value):
        return not exactly
    is_same = math.isclose(now.value, stored.value, rel_tol=1e-6)
    return is_same or (not exactly and stored.low <= now.value <= stored.high)


def _is_shipped(step: StepView) -> bool:
    return type(step.procedure).__module__.startswith("synbench.")
