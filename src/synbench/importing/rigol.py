"""Rigol: a column of times, a sample index with `Start` and `Increment`, or `t0` and `tInc`."""

import re

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.cells import Kind, kind
from synbench.importing.columns import Column
from synbench.importing.plain import named_columns
from synbench.importing.sheet import Sheet
from synbench.importing.source import Source
from synbench.importing.table import TIME
from synbench.importing.units import Unit

_TIME_BASE = {"start": "start", "t0": "start", "increment": "step", "tinc": "step"}


def read(source: Source) -> list[Column]:
    sheet = Sheet(source)
    base = _time_base(sheet)
    columns = [c for c in named_columns(sheet).values() if _key(c.name) not in _TIME_BASE]
    axis = next((column for column in columns if column.name.upper() in ("X", "")), None)
    if base is None:
        if axis:
            axis.name = TIME
        return columns
    if any(column.name.lower() == TIME for column in columns):
        return columns
    if not columns:
        raise Refused("the file holds no channel. Export it again.")
    channels = [column for column in columns if column is not axis]
    times = axis.values if axis else np.arange(len(columns[0].values), dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        times *= base["step"]
        times += base["start"]
    return [Column(TIME, Unit("s"), times), *channels]


def _key(cell: str) -> str:
    return re.split(r"\s*=", cell)[0].lower()


def _time_base(sheet: Sheet) -> dict[str, float] | None:
    """Each value follows its name's `=`, or stands below it."""
    rows = sheet.rows_above()[-3:]
    written = {}
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        for place, cell in enumerate(row):
            if role := _TIME_BASE.get(_key(cell)):
                value = cell.partition("=")[2] or "".join(below[place : place + 1])
                written[role] = value.rstrip("sS").strip()
    if not written and not any(row[0].lower() == "sequence" for row in rows):
        return None
    if len(written) < 2 or any(kind(cell) is not Kind.NUMBER for cell in written.values()):
        raise Refused("the header lacks the start time or the increment. Export the file again.")
    return {role: sheet.number(cell) for role, cell in written.items()}
