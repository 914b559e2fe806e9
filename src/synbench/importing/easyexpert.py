"""Keysight EasyEXPERT, for the B1500 and B2900: each line starts with a word that says what it is.

A record is settings, `Dimension1` points by `Dimension2` sweeps, `DataName`, then `DataValue` rows.
A file may have several records.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.cells import decimal_mark, is_comment, number
from synbench.importing.columns import Column, numbered_blocks
from synbench.importing.sheet import MOST_COLUMNS, NO_TABLE, UNENDED, Row, split, trimmed
from synbench.importing.source import Source
from synbench.importing.units import Unit, parse_unit

_NAMED = {"Channel.VName": Unit("V"), "Channel.IName": Unit("A"), "Channel.Time": Unit("s")}
_SIZES = ("dimension1", "dimension2")
_SETTINGS = ("testparameter", "dutparameter", "metadata", "analysissetup")


@dataclass
class _Record:
    names: Row
    sizes: dict[str, Row]
    rows: dict[int, Row] = field(default_factory=dict)
    """By line number."""


def read(source: Source) -> list[Column]:
    settings, records = _parse(source)
    if not any(record.rows for record in records):
        raise Refused(NO_TABLE)
    names = records[0].names
    if len(names) > MOST_COLUMNS:
        raise Refused(f"a table may have {MOST_COLUMNS:,} columns. Export fewer.")
    if any(record.names != names for record in records):
        raise Refused("the records differ in their columns. Export one kind of test to a file.")
    sample = [cell for row in list(records[0].rows.values())[:200] for cell in row]
    chosen = source.choices.decimal
    decimal = chosen or decimal_mark(sample)
    rows, lengths = [], []
    for record in records:
        for line, row in record.rows.items():
            try:
                if len(row) < len(names) or any(row[len(names) :]):
                    raise Refused(
                        "the row does not fit the names: the file is truncated or damaged."
                    )
                rows.append([number(cell, decimal, bool(chosen)) for cell in row[: len(names)]])
            except Refused as refusal:
                raise Refused(f"line {line}: {refusal}") from None
        count = len(record.rows)
        points, sweeps = (_largest(record.sizes.get(key, [])) for key in _SIZES)
        source.expect_rows(count, points * sweeps)
        size = points or max(count, 1)
        lengths += [min(size, count - start) for start in range(0, count, size)]
    units = _units(settings)
    values = np.array(rows).T.copy()
    columns = [
        Column(name, units.get(name), each) for name, each in zip(names, values, strict=True)
    ]
    return [*columns, numbered_blocks(source, lengths)]


def _parse(source: Source) -> tuple[dict[str, Row], list[_Record]]:
    text = source.whole()
    marked = re.search(r'(?i)DataName"? *([,;\t])', text)
    if not marked:
        raise Refused(NO_TABLE)
    settings: dict[str, Row] = {}
    records: list[_Record] = []
    sizes: dict[str, Row] = {}
    lines = text.split("\n")
    for index, line in enumerate(lines, 1):
        word, *cells = split(line, marked[1]) or [""]
        word = "" if is_comment(line) else word.lower()
        if word in _SIZES:
            sizes[word] = cells
        elif word == "dataname":
            records.append(_Record(trimmed(cells), sizes))
            sizes = {}
        elif word in _SETTINGS and cells:
            settings.setdefault(cells[0], trimmed(cells[1:]))
        elif index == len(lines) and word and records and len(cells) < len(records[-1].names):
            source.cut_short(f"it ends within a row, at {line[-30:]!r}")
        elif word == "datavalue" and records:
            records[-1].rows[index] = cells
            source.notes += [UNENDED] * (index == len(lines))
        elif word and not word.endswith(("title", "test")) and records:
            raise Refused(f"line {index}: {word[:40]!r} is no part of a record. Remove the line.")
    for name, cells in settings.items():
        if cells and not name.startswith("Analysis."):
            source.metadata[name[:200]] = ", ".join(cells)[:200]
    return settings, records


def _largest(cells: Row) -> int:
    return max((int(cell) for cell in cells if re.fullmatch("[0-9]{1,9}", cell)), default=0)


def _units(settings: dict[str, Row]) -> dict[str, Unit | None]:
    """A column is a channel's voltage or current, the time, or a function that the user defined."""
    functions = (settings.get(f"Function.User.{part}", []) for part in ("Name", "Unit"))
    units = {name: parse_unit(written) for name, written in zip(*functions, strict=False)}
    return units | {name: unit for key, unit in _NAMED.items() for name in settings.get(key, [])}
