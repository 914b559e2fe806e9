"""The one function that reads every format."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from synbench.core.errors import Refused, located
from synbench.core.inputs import note_input
from synbench.core.quantities import parse_quantity
from synbench.importing.binary_formats import binary_reader
from synbench.importing.columns import Column
from synbench.importing.finish import finish
from synbench.importing.source import Choices, Reading, first_bytes, open_source
from synbench.importing.table import Table, printable
from synbench.importing.text_formats import PLAIN, read_text
from synbench.importing.workbook import WORKBOOK


def read_file(
    path: str | PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    series: str | None = None,
    date_order: str | None = None,
    partial: bool = False,
    interval: float | str | None = None,
    sheet: str | None = None,
    skip: str | int | Sequence[int] | None = None,
) -> Table:
    """Read another program's file into a table in SI units. The format is detected.

    The options settle what a file leaves open:

    - `columns`: a heading for each column in the file's order, like `"Vg (V),I (nA)"`.
    - `decimal`: the decimal mark, `"."` or `","`.
    - `series`: whether a plain table has a series in each of its `"columns"` or `"rows"`.
    - `date_order`: `"dmy"` or `"mdy"`, for dates like 01/02/2026.
    - `partial`: take the whole rows of a truncated file.
    - `interval`: the time from row to row, like `"1 ms"`, for a trace without a column of times.
    - `sheet`: the name of the one sheet of a workbook to read.
    - `skip`: the columns of a plain table to leave out, counted from 1.
    """
    for option, value, allowed in (
        ("--decimal", decimal, (".", ",")),
        ("--series", series, ("columns", "rows")),
        ("--date-order", date_order, ("dmy", "mdy")),
    ):
        if value is not None and value not in allowed:
            raise Refused(f"{option} takes {allowed[0]!r} or {allowed[1]!r}, not {value!r:.40}.")
    names = columns.split(",") if isinstance(columns, str) else columns or ()
    places = () if skip is None else _places(skip)
    choices = Choices(decimal, series, date_order, partial, _seconds(interval), sheet, places)
    place = printable(str(path))
    note_input(Path(path))
    try:
        return finish(*_read(Path(path), choices), names)
    except OSError as error:
        raise Refused(f"{place}: cannot be read ({error.strerror}). Check the path.") from None
    except Refused as refusal:
        raise Refused(f"{place}: {printable(str(refusal))}") from None


def _read(path: Path, choices: Choices) -> tuple[str, list[Column], Reading]:
    start = first_bytes(path)
    if binary := binary_reader(path, start):
        reading = Reading(choices)
        name, columns = binary(path, reading)
    else:
        reading = source = open_source(path, start, choices)
        name, columns = read_text(source)
    if choices.sheet is not None and name != WORKBOOK:
        raise Refused(f"--sheet is for workbooks, and the format is {name}. Leave it out.")
    if choices.skip and name not in (PLAIN, WORKBOOK):
        raise Refused(f"--skip is for plain tables, and the format is {name}. Leave it out.")
    return name, columns, reading


def _seconds(interval: float | str | None) -> float | None:
    if interval is None:
        return None
    with located("--interval"):
        seconds = parse_quantity(interval, "s")
        if not 0 < seconds < 1e9:
            raise Refused("give the time from one row to the next, like '1 ms'.")
    return seconds


def _places(skip: str | int | Sequence[int]) -> tuple[int, ...]:
    words = skip.split(",") if isinstance(skip, str) else [skip] if isinstance(skip, int) else skip
    if not all(re.fullmatch(r" *[0-9]{1,4} *", str(word)) for word in words):
        raise Refused(f"--skip takes the numbers of columns, like 2 or 2,5, not {skip!r:.40}.")
    return tuple(sorted({int(word) for word in words}))
