"""A sheet's columns with the names and units of its header."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.body import read_body
from synbench.importing.cells import Kind, is_comment, kind
from synbench.importing.sheet import NO_TABLE, SPACES, Row, Sheet, split, trimmed
from synbench.importing.source import Reading
from synbench.importing.stamps import seconds
from synbench.importing.table import BLOCK, TIME
from synbench.importing.units import (
    Unit,
    is_unknown_unit,
    parse_heading,
    parse_unit,
    suggested_unit,
    with_unit,
)

Heading = tuple[str, Unit | None]

_MOST_SETTINGS = 200


@dataclass
class Column:
    name: str
    """Empty if the file gives none."""
    unit: Unit | None
    values: Floats
    guessed: bool = False
    """Whether the name is a guess."""
    alias: str = ""


def read_columns(sheet: Sheet, headings: list[Heading] | None = None) -> dict[int, Column]:
    """Every column of numbers by its place, and the stamps as one column of time."""
    headings = read_headings(sheet) if headings is None else headings
    headings = headings + [("", None)] * (len(sheet.kinds) - len(headings))
    kinds = dict(enumerate(sheet.kinds))
    for number in sheet.source.choices.skip:
        if kinds.pop(number - 1, None) is None:
            raise Refused(f"--skip: there is no column {number}. Count from 1 to {len(headings)}.")
        sheet.source.notes.append(f"Left out column {number}, as asked.")
    texts = [place for place in kinds if kinds[place] is Kind.TEXT]
    if texts and not any(name for name, _ in headings) and not _is_regular(sheet):
        raise Refused(NO_TABLE)
    for place in texts:
        name, unit = headings[place]
        cells = (row[place] for row in sheet.sample if place < len(row))
        if (unit or suggested_unit(name)) and any(re.search(r"\d", cell) for cell in cells):
            kinds[place] = Kind.NUMBER  # Numbers belong here: say what is wrong with them.
        else:
            called = f", {name!r}" if name else ""
            sheet.source.notes.append(f"Left out the text in column {place + 1}{called}.")
    wanted = {place: found for place, found in kinds.items() if found is not Kind.TEXT}
    if not wanted:
        raise Refused(NO_TABLE)
    arrays = read_body(sheet, wanted)
    stamps = {place: arrays.pop(place) for place in wanted if wanted[place] is Kind.STAMP}
    columns = {
        place: Column(*headings[place], values)
        for place, values in arrays.items()
        if headings[place][0] or not np.isnan(values).all()
    }
    for place, column in columns.items():
        if place >= sheet.width and not column.name:
            raise Refused(
                f"data row {np.isnan(column.values).argmin() + 1} has more cells than the others. "
                "Correct it, or remove it."
            )
    if sheet.delimiter == SPACES and any(len(row) < sheet.width for row in sheet.sample[:-1]):
        raise Refused("a row lacks a cell, and spaces do not show which. Write nan in the gap.")
    if stamps:
        columns[min(stamps)] = elapsed(sheet, stamps)
    return dict(sorted(columns.items()))


def _is_regular(sheet: Sheet) -> bool:
    """Whether unnamed rows with text in them are a table, and no prose or damaged numbers."""
    rows, texts = sheet.sample, [p for p, found in enumerate(sheet.kinds) if found is Kind.TEXT]
    if len(rows) < 5 or any(len(row) != len(sheet.kinds) for row in rows):
        return False
    words = all(not re.search(r"\d", row[place]) for row in rows for place in texts)
    return words and sheet.kinds.count(Kind.NUMBER) >= max(2, len(texts))


def numbered_blocks(source: Reading, lengths: list[int]) -> Column:
    """For sweeps of these lengths that follow each other in the rows."""
    if len(lengths) > 1:
        source.notes.append(
            f"The rows are {len(lengths)} sweeps, numbered in the column {BLOCK!r}."
        )
    return Column(BLOCK, Unit(""), np.repeat(np.arange(1.0, len(lengths) + 1), lengths))


def elapsed(sheet: Sheet, stamps: dict[int, NDArray[Any]]) -> Column:
    """From a column of instants, or one of dates and one of times of day."""
    dates = [place for place in stamps if stamps[place].dtype.kind == "M"][:1]
    clocks = [place for place in stamps if stamps[place].dtype.kind == "m"][:1]
    first = [sheet.sample[0][place] for place in dates + clocks if place < len(sheet.sample[0])]
    if dates and clocks and ":" not in "".join(first[:1]):
        instants = stamps[dates[0]] + stamps[clocks[0]]
    else:
        instants = stamps[(dates + clocks)[0]]
    sheet.source.metadata["first stamp"] = " ".join(first)
    sheet.source.notes.append(f"Time counts from the first row, {' '.join(first)}.")
    return Column(TIME, Unit("s"), seconds(instants))


def read_headings(sheet: Sheet) -> list[Heading]:
    """From the row of names above the data, and the row of units if there is one."""
    rows = [_header_row(sheet, line) for line in sheet.above[-3:]]
    filled = [
        place for place, found in enumerate(sheet.kinds[: sheet.width]) if found is not Kind.GAP
    ]
    if not filled:
        raise Refused(NO_TABLE)

    def cells(row: Row) -> Row:
        return [row[place] for place in filled if place < len(row) and row[place]]

    def names_all(row: Row) -> bool:
        return len(row) > filled[-1] and len(cells(row)) >= max(len(filled) - 1, 1)

    # Origin puts a row of comments below the units.
    for up in range(2, len(rows) + 1):
        names, units = rows[-up], rows[1 - up]
        stated = up == 2 or (names_all(units) and all(map(parse_unit, cells(units))))
        if stated and names_all(names) and _are_units(cells(units)):
            if up > 2 and Kind.NUMBER in map(kind, [*names, *rows[-1]]):
                break
            _keep_settings(sheet, sheet.above[:-up])
            units = units + [""] * len(names)
            return [heading_with(name, unit) for name, unit in zip(names, units, strict=False)]

    names = rows[-1] if rows else []
    if Kind.NUMBER in map(kind, cells(names)):
        below_names = (
            len(rows) > 1 and names_all(rows[-2]) and Kind.NUMBER not in map(kind, rows[-2])
        )
        spoilt = [c for c in cells(names) if kind(c) is Kind.TEXT]
        if (
            spoilt
            and not is_comment(sheet.above[-1])
            and (below_names or re.search(r"\d", spoilt[0]))
        ):
            raise Refused(
                f"line {sheet.start}: {spoilt[0][:40]!r} is not a number. "
                "Correct it, or remove the line."
            )
        if len(rows) > 1 or is_comment(sheet.above[-1]):
            names = []
    elif 1 < (named := len(trimmed(names))) <= filled[-1]:
        if sheet.delimiter != SPACES and not is_comment(sheet.above[-1]):
            raise Refused(
                f"the header names {named} columns and the rows have {filled[-1] + 1}. "
                "Name them all or, if commas are also decimal marks, export with semicolons."
            )
        names = []
    if not names_all(names) or (sheet.delimiter == SPACES and len(names) != sheet.width):
        names = []
    _keep_settings(sheet, sheet.above[:-1] if names else sheet.above)
    return [parse_heading(name) for name in names]


def _header_row(sheet: Sheet, line: str) -> Row:
    line = line.lstrip("#%! ") if is_comment(line) else line
    if sheet.delimiter != SPACES:
        row = split(line, sheet.delimiter)
        if len(row) > sheet.width:  # The delimiter may stand within a name: `V(a,b)`.
            joined = re.sub(r"\([^()]{1,200}\)", lambda m: m[0].replace(",", "\0"), line)
            mended = [cell.replace("\0", ",") for cell in split(joined, sheet.delimiter)]
            return mended if len(mended) == sheet.width else row
        return row
    # Names hold spaces too: `Vg (V)  Id (A)`, `gate voltage<tab>drain current`.
    line = line.strip()[:20_000]
    ways = [
        split(line, ","),
        split(line, SPACES),
        split(re.sub(r"\s(?=[(\[])", "_", " ".join(line.split())), SPACES),
        split(re.sub(r"\s{2,}", "\t", line), "\t"),
    ]
    return next((row for row in ways if len(row) == sheet.width), ways[1])


def _are_units(cells: Row) -> bool:
    others = [cell for cell in cells if is_unknown_unit(cell)]
    names = any(suggested_unit(parse_heading(cell)[0]) for cell in others)
    return 2 * len(others) <= len(cells) > 0 and not names


def heading_with(name: str, written: str) -> Heading:
    """From a name, and a unit that the file gives apart from it."""
    name, unit = parse_heading(name)
    return (name, unit) if unit or name.endswith(f"({written})") else with_unit(name, written)


def _keep_settings(sheet: Sheet, lines: list[str]) -> None:
    for line in lines[:_MOST_SETTINGS]:
        if is_comment(line):
            name, _, value = line.lstrip("#%! \t").partition(":")
        else:
            name, *values = trimmed(split(line.strip(), sheet.delimiter)) or [""]
            value = ", ".join(values)
        if value.strip():
            sheet.source.metadata.setdefault(name.strip(". ")[:200], value.strip()[:200])
