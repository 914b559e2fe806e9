"""QCoDeS's loops: `#` lines with the names, the labels and the size of each loop, then the rows."""

import math
import re

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.columns import Column, numbered_blocks, read_columns
from synbench.importing.finish import add_plain_names
from synbench.importing.rows import delimiter_of
from synbench.importing.sheet import Row, Sheet, split, trimmed
from synbench.importing.source import Source
from synbench.importing.units import Unit, parse_heading, parse_unit, suggested_unit


def is_loop(source: Source) -> bool:
    """Other programs write three comments too, but not names, as many labels, and then sizes."""
    if len(header := _header(source)) < 3:
        return False
    names, labels, sizes = header
    named = len(names) == len(labels) > len(sizes) > 0
    return named and all(map(str.isdecimal, sizes)) and all(re.match(r"[\w.]+$", n) for n in names)


def read(source: Source) -> list[Column]:
    names, labels, sizes = _header(source)
    sheet = Sheet(source)
    if (found := max(len(trimmed(row)) for row in sheet.sample)) != len(names):
        raise Refused(
            f"the header names {len(names)} columns and the rows have {found}. Export it again."
        )
    source.metadata.update(zip(names, labels, strict=True))
    headings = [(name, _unit(name, label)) for name, label in zip(names, labels, strict=True)]
    columns = list(read_columns(sheet, headings).values())
    add_plain_names(columns)  # Scripts that read a loop as a plain table use those.
    shape = [int(size) for size in re.findall("[0-9]{1,12}", " ".join(sizes))]
    rows = len(columns[0].values)
    if rows < math.prod(shape):  # A loop that was stopped by hand is short too.
        source.notes.append(f"The loop has {rows:,} of its {math.prod(shape):,} points.")
    if len(shape) > 1 and 0 < shape[-1] < rows:
        lengths = np.diff([*range(0, rows, shape[-1]), rows]).tolist()
        columns.append(numbered_blocks(source, lengths))
    return columns


def _unit(name: str, label: str) -> Unit | None:
    """A label is like `Gate (mV)`, or only the unit of what the name suggests."""
    bare = parse_unit(label, expected := suggested_unit(name))
    return bare if bare and bare.symbol == expected != "" else parse_heading(label)[1]


def _header(source: Source) -> list[Row]:
    comments = [line for line in source.lines[:50] if re.match(r'["\s]*#', line)][-3:]
    lines = [re.sub(r"#\s*", "", line, count=1) for line in comments]
    return [trimmed(split(line, delimiter_of(lines[0]))) for line in lines]
