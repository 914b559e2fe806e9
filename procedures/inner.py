"""A procedure that is run inside another's step, which then goes on by its results."""

from synbench.bench.bench import Bench
from synbench.procedures.cells.over_cells import OverCells
from synbench.procedures.procedure import Outcome, Procedure
from synbench.records.files import file_name
from synbench.records.manifest import StepRecord, StoredEstimate
from synbench.records.step import StepLog


def run_inside(procedure: Procedure, bench: Bench, log: StepLog) -> Outcome:
    """Its points are kept in a folder within the step's own, and its pins go back afterwards.

    The outer procedure's `check` should call this one's, and its points hold what it made of it.
    """
    record = StepRecord(
        procedure=procedure.name,
        folder=file_name(procedure.name),
        settings=procedure.model_dump(mode="json"),
        columns=dict(procedure.point_columns(bench)),
        levels=bench.levels,
        inputs={name: StoredEstimate.of(each) for name, each in log.inputs.items()},
    )
    if isinstance(procedure, OverCells):
        record.cells, record.array = list(procedure.chosen_cells), procedure.array_shape
    inner = log.inner(record)
    with inner, bench.holding({}):
        procedure.acquire(bench, inner)
        record.measured, record.count = True, inner.count
    outcome = procedure.analyze(inner.stored())
    record.status, record.message = outcome.status, outcome.message
    record.results = {name: StoredEstimate.of(each) for name, each in outcome.results.items()}
    inner.remember()
    return outcome
