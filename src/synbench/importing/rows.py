"""Numbers from rows that a reader has picked out of a text itself."""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.cells import decimal_mark, looks_cut, number
from synbench.importing.sheet import SPACES, UNENDED, Row
from synbench.importing.source import Source


def columns_of(source: Source, rows: Mapping[int, Row], width: int, usual: str = ".") -> Floats:
    """`rows` are by line number. `usual` is the decimal mark where the numbers prove none."""
    for line, row in rows.items():
        if len(row) != width:
            raise Refused(
                f"line {line} has {len(row)} values where {width} belong: "
                "the file is truncated or damaged. Export it again."
            )
    chosen = source.choices.decimal
    sample = [cell for row in islice(rows.values(), 20) for cell in row[:20]]
    decimal = chosen or decimal_mark(sample, usual)
    if decimal == ".":
        with suppress(ValueError):
            return np.array(list(rows.values()), dtype=float).reshape(-1, width).T.copy()
    values = np.empty((width, len(rows)))
    for index, (line, row) in enumerate(rows.items()):
        try:
            values[:, index] = [number(cell, decimal, bool(chosen)) for cell in row]
        except Refused as refusal:
            raise Refused(f"line {line}: {refusal}") from None
    return values


def check_ending(source: Source, rows: dict[int, Row], last_line: int) -> None:
    """If the text's last line, which has no line end, is a row, drop it when it is cut short."""
    if last_line not in rows:
        return
    last, *above = islice(reversed(rows.values()), 20)
    place = max((place for place, cell in enumerate(last) if cell), default=0)
    earlier = [row[place] for row in above if place < len(row)]
    short = bool(above) and all(any(row[place + 1 :]) for row in above)
    if not last or short or looks_cut(last[place], earlier):
        source.cut_short(f"it ends within line {last_line}")
        del rows[last_line]
    else:
        source.notes.append(UNENDED)


def delimiter_of(names: str) -> str:
    """From a row of names, in which a comma within brackets is a part of a name."""
    bare = re.sub(r"\([^()]*\)", "", names)
    return next((mark for mark in "\t;|," if mark in bare), SPACES)
