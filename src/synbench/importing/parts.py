"""One table from a file that holds several: sweeps after each other, or traces side by side."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.body import MOST_CELLS
from synbench.importing.columns import Column, numbered_blocks
from synbench.importing.sheet import MOST_COLUMNS, NO_TABLE
from synbench.importing.source import Reading
from synbench.importing.table import BLOCK
from synbench.importing.units import Unit

Part = list[Column]
"""Columns of one length."""


def stacked(reading: Reading, parts: Sequence[Part], labels: Sequence[str] = ()) -> list[Column]:
    """Each part as a block. A column that a part lacks is missing in its rows."""
    parts = [part for part in parts if part and len(part[0].values)]
    if not parts:
        raise Refused(NO_TABLE)
    if len(parts) == 1:
        check_size(len(parts[0]), len(parts[0][0].values))
        return parts[0]
    parts = [block for part in parts for block in _blocks(part)]
    keyed = [_by_key(part) for part in parts]
    first = {key: column for part in keyed for key, column in part.items()}
    lengths = [len(part[0].values) for part in parts]
    check_size(len(first), sum(lengths))
    columns = {key: replace(c, values=np.full(sum(lengths), np.nan)) for key, c in first.items()}
    for part, (start, stop) in zip(keyed, pairwise(np.cumsum([0, *lengths])), strict=True):
        for key, column in part.items():
            columns[key].values[start:stop] = column.values
    numbers = numbered_blocks(reading, lengths)
    if len(labels) == len(parts) and len(set(labels)) > 1:
        listed = "; ".join(f"{number}, {label:.60}" for number, label in enumerate(labels[:20], 1))
        reading.notes.append(f"The blocks are: {listed}.")
    return [*columns.values(), numbers]


def check_size(columns: int, rows: int) -> None:
    if columns > MOST_COLUMNS or columns * rows > MOST_CELLS:
        raise Refused(
            f"a table may have {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Export fewer."
        )


def by_axis(traces: Sequence[tuple[Column, Column]]) -> list[Part]:
    """Traces that each bring their own axis. Those that agree in it share a part."""
    check_size(len(traces), 1)
    parts: dict[tuple[str, bytes], Part] = {}
    for axis, trace in traces:
        # The shorter traces of a table end in empty cells.
        filled = np.flatnonzero(~(np.isnan(axis.values) & np.isnan(trace.values)))
        rows = slice(filled[-1] + 1 if len(filled) else 0)
        axis, trace = (replace(each, values=each.values[rows]) for each in (axis, trace))
        parts.setdefault((axis.name, axis.values.tobytes()), [axis]).append(trace)
    return list(parts.values())


def sweeps(part: Part) -> list[Part]:
    """Cut where the first column jumps back, as a simulator's does for each step of a parameter."""
    with np.errstate(all="ignore"):
        steps = np.sign(np.diff(part[0].values))
    moving = steps[steps != 0]
    starts = (np.flatnonzero(steps == -moving[0]) + 1).tolist() if len(moving) else []
    return cut(part, starts) if 2 * len(starts) < len(steps) else [part]


def cut(part: Part, starts: Sequence[int]) -> list[Part]:
    edges = pairwise([0, *starts, len(part[0].values)])
    return [[replace(c, values=c.values[start:stop]) for c in part] for start, stop in edges]


def polar(name: str, unit: Unit | None, real: Floats, imaginary: Floats) -> Part:
    with np.errstate(all="ignore"):
        size, phase = np.hypot(real, imaginary), np.degrees(np.arctan2(imaginary, real))
    return [Column(name, unit, size), phase_of(name, phase)]


def phase_of(name: str, degrees: Floats) -> Column:
    return Column(f"{name} phase", Unit("deg"), degrees)


def _blocks(part: Part) -> list[Part]:
    numbers = next((column.values for column in part if column.name == BLOCK), None)
    if numbers is None or len(part) == 1:
        return [part]
    others = [column for column in part if column.name != BLOCK]
    return cut(others, list(np.flatnonzero(np.diff(numbers)) + 1))


def _by_key(part: Part) -> dict[tuple[str, Unit | None, int], Column]:
    seen: Counter[str] = Counter()
    keyed = {}
    for column in part:
        seen[column.name] += 1
        keyed[column.name, column.unit, seen[column.name]] = column
    return keyed
