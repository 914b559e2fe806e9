"""The `[array]` table of a chip file."""

from collections.abc import Mapping
from typing import Annotated

from synbench.chips.array import Array
from synbench.chips.chip import PinSpec
from synbench.core.errors import Refused, located
from synbench.core.schema import Known, Table, list_of, one_of, rule, whole

MOST_CELLS = 4096


def _line(given: object, known: Known) -> str:
    return one_of(given, "logic pin or register field", known["codes"])


_Lines = Annotated[
    tuple[str, ...], rule(lambda given, known: tuple(_line(n, known) for n in list_of(given)))
]


class _Array(Table):
    cells: Annotated[int | None, whole(1, MOST_CELLS)] = None
    rows: Annotated[int | None, whole(1, MOST_CELLS)] = None
    columns: Annotated[int | None, whole(1, MOST_CELLS)] = None
    select: _Lines = ()
    row: _Lines = ()
    column: _Lines = ()
    enable: Annotated[str | None, rule(_line)] = None


def parse_array(table: object, pins: Mapping[str, PinSpec], fields: Mapping[str, int]) -> Array:
    """`fields` has the number of codes of each register field that holds a plain number."""
    codes = {name: 2 for name, pin in pins.items() if pin.kind == "logic"} | dict(fields)
    given = _Array.read(table, codes=codes)
    if given.rows and given.columns and given.cells in (None, given.rows * given.columns):
        rows, columns = given.rows, given.columns
    elif given.cells and not (given.rows or given.columns):
        rows, columns = 1, given.cells
    else:
        raise Refused("it needs a number of 'cells', or 'rows' and 'columns'. Give one of the two.")
    if rows * columns > MOST_CELLS:
        raise Refused(f"an array may have {MOST_CELLS} cells. Describe a part of this one.")
    if (given.row or given.column) and (given.select or not (given.row and given.column)):
        raise Refused("a cell is chosen by 'select', or by both 'row' and 'column'. Keep one way.")
    used = [*given.select, *given.row, *given.column, *filter(None, [given.enable])]
    if twice := [name for name in used if used.count(name) > 1]:
        raise Refused(f"{twice[0]} is named twice. Give each address bit its own line.")
    for key, count in (("select", rows * columns), ("row", rows), ("column", columns)):
        with located(key):
            _check_lines(getattr(given, key), count, codes, fields)
    return Array(rows, columns, given.select, given.row, given.column, given.enable)


def _check_lines(
    lines: tuple[str, ...], count: int, codes: Mapping[str, int], fields: Mapping[str, int]
) -> None:
    if len(lines) > 1 and any(name in fields for name in lines):
        raise Refused("it takes one register field, or a list of logic pins. Keep one of the two.")
    if lines and (reach := codes[lines[0]] ** len(lines)) < count:
        raise Refused(f"{', '.join(lines)} can tell only {reach} of {count} apart. Add bits.")
