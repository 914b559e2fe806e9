"""Results that are in the unit of a control, which is known only on a bench."""

from synbench.bench.bench import Bench
from synbench.procedures.procedure import Procedure

_PREFIX = "unit of "
AS_MEASURED = "as measured"
"""Of a result that is in the unit of the column `output`, `value`, or else its own."""


def unit_of(name: str) -> str:
    """`name` is a control, a setting that names one, or else a column."""
    return _PREFIX + name


def units_on(procedure: Procedure, bench: Bench) -> dict[str, str]:
    units = dict(procedure.result_units())
    for result, unit in units.items():
        if (name := unit.removeprefix(_PREFIX)) != unit:
            name = getattr(procedure, name, name).strip().lower()
            columns = {} if name in bench.controls else procedure.point_columns(bench)
            units[result] = columns[name] if name in columns else bench.controls[name].unit
        elif unit == AS_MEASURED:
            columns = procedure.point_columns(bench)
            units[result] = columns.get("output", columns.get("value", columns.get(result, "")))
    return units
