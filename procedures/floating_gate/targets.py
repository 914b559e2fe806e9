"""A matrix of target currents, from a CSV file or as rows."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

from synbench.core.errors import Refused, located
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.text import read_text

Matrix = tuple[tuple[float, ...], ...]

_MOST_BYTES = 2**20
_LEAST = 1e-13
_ENTRY = re.compile(r"\S+(?: +[^\s\d+\-.,]\S*)?")
"""Between spaces: a number, and its unit if that stands apart."""


def read_targets(given: object) -> Matrix:
    """The matrix is stored with the step, so that a run does not depend on the file."""
    if isinstance(given, str | Path):
        path = Path(str(given).strip())
        text = read_text(path, _MOST_BYTES)
        with located(path):
            return _matrix(_rows(text))
    rows = getattr(given, "values", given)  # A DataFrame would give its headings.
    if not isinstance(rows, Iterable):
        raise Refused("give a CSV file, or a list of rows.")
    is_row = [isinstance(row, Iterable) and not isinstance(row, str) for row in rows]
    listed = [list(row) for row in rows] if is_row and all(is_row) else [list(rows)]
    return _matrix({f"row {number}": row for number, row in enumerate(listed, 1)})


def _rows(text: str) -> dict[str, list[object]]:
    """By their place. Spreadsheets add empty rows and columns at the ends."""
    lines = {
        f"line {number}": line.partition("#")[0].strip(" ")
        for number, line in enumerate(text.splitlines(), 1)
        if not re.fullmatch(r'[\s,;"]*(#.*)?|\s*"?sep=.*|```\w*', line, re.IGNORECASE)
    }
    mark = next((each for each in ";\t," if any(each in line for line in lines.values())), None)
    rows: dict[str, list[object]] = {}
    for place, line in lines.items():
        try:
            read = next(csv.reader([line], delimiter=mark or ",", skipinitialspace=True))
        except csv.Error:
            raise Refused(f"{place} is not a row of a CSV file. Save it as one.") from None
        entries = [
            each.strip().replace(",", ".") for each in (read if mark else _ENTRY.findall(line))
        ]
        while entries and not entries[-1]:
            entries.pop()
        rows[place] = list(entries)
    return rows


def _matrix(rows: dict[str, list[object]]) -> Matrix:
    if not any(rows.values()):
        raise Refused("there are no targets. Give a row of currents for each row of cells.")
    width, matrix = len(next(iter(rows.values()))), []
    for place, row in rows.items():
        if len(row) != width:
            raise Refused(
                f"{place} has {len(row)} targets, and the first has {width}. Even them up."
            )
        matrix.append(tuple(_current(each, f"{place}, entry {n}") for n, each in enumerate(row, 1)))
    return tuple(matrix)


def _current(entry: object, place: str) -> float:
    with located(place):
        if isinstance(entry, str) and entry[:1].isalpha():
            raise Refused(f"{entry[:40]!r} is no current. Leave out headings and remarks.")
        if not (current := parse_quantity(entry, "A")) >= _LEAST:
            shown, least = (format_quantity(each, "A") for each in (current, _LEAST))
            raise Refused(f"{shown} is too small. Give {least} or more, and no headings.")
    return current
