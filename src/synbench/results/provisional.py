"""What the points of an unfinished step say so far."""

import warnings

from synbench.core.errors import Refused
from synbench.records.manifest import Provisional, StoredEstimate
from synbench.results.views import StepView


def provisional_of(step: StepView) -> Provisional | None:
    """It gives no verdict: a limit is not judged on part of the points."""
    if step.status not in ("running", "aborted") or step.procedure is None:
        return None
    data = step.data()
    try:
        count = len(data.points)
    except Refused:
        return None
    if not count:
        return None
    if step.record.in_doubt:
        return Provisional(count=count, message="its last points are in doubt.")
    try:
        outcome = step.procedure.analyze(data)
    except Exception as error:  # An analysis may count on all of its points.
        why = f"its analysis cannot use these points alone ({type(error).__name__})."
        return Provisional(count=count, message=why)
    results = {name: StoredEstimate.of(each) for name, each in outcome.results.items()}
    return Provisional(count=count, results=results, message=outcome.message)


def add_provisional(steps: list[StepView]) -> None:
    """To their records in memory. Whether those are saved is the caller's to decide."""
    with warnings.catch_warnings(action="ignore"):  # A fit to two points has much to say.
        for step in steps:
            step.record.provisional = provisional_of(step)
