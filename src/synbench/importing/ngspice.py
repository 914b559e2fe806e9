"""What ngspice prints: pages under `Index` and the vectors' names, between lines of dashes.

A long table goes on over pages. A wide one starts again at index 0 with further vectors.
A complex value is printed as `re,<tab>im`.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.columns import Column
from synbench.importing.parts import Part, cut, polar, stacked, sweeps
from synbench.importing.rows import check_ending, columns_of
from synbench.importing.sheet import NO_TABLE, Row
from synbench.importing.source import Source
from synbench.importing.units import Unit, probed_unit

_AXES = {"time": "s", "frequency": "Hz", "v-sweep": "V", "i-sweep": "A", "res-sweep": "ohm"}
_AXES |= {"temp-sweep": "°C"}
_READING = re.compile(r"\d[eE][-+]\d|^\d+(?:[\t;,]|$)")


@dataclass
class _Listing:
    names: Row
    rows: dict[int, Row] = field(default_factory=dict)
    """By line number, without the index."""


def read(source: Source) -> list[Column]:
    lines = source.whole().split("\n")
    listings = _listings(lines)
    if not listings:
        raise Refused(NO_TABLE)
    check_ending(source, listings[-1].rows, len(lines))
    parts: list[Part] = []
    for part in (_part(source, listing) for listing in listings if listing.rows):
        if not parts or not _widens(part, parts[-1]):
            parts.append(part)
            continue
        found = len(part[0].values)
        source.expect_rows(found, len(parts[-1][0].values))
        parts[-1] = cut(parts[-1], [found])[0] + part[1:]
    split = (sweeps(part) if part[0].name in _AXES else [part] for part in parts)
    return stacked(source, [sweep for each in split for sweep in each])


def _listings(lines: list[str]) -> list[_Listing]:
    listings: list[_Listing] = []
    names: Row = []
    for number, line in enumerate(lines, 1):
        line = line.replace('"', "").strip(" \t\f,;")
        if re.match(r"Index[\s,;]", line):
            names = re.findall(r"(?:\([^()\s]*\)|[^\s,;])+", line)[1:]
        elif names and _READING.search(line):
            index, *cells = re.split(r"[\s;]+" if re.search(r"[\s;]", line) else ",", line)
            if index == "0":
                listings.append(_Listing(names))
            if not listings or (index, names) != (str(len(listings[-1].rows)), listings[-1].names):
                raise Refused(
                    f"line {number} does not follow the row before it: the file is truncated or "
                    "damaged. Print the table again."
                )
            listings[-1].rows[number] = cells
        elif line.strip("-"):
            names = []  # A title, or the simulator's log.
    return listings


def _part(source: Source, listing: _Listing) -> Part:
    first = next(iter(listing.rows.values()))
    rows = {line: [cell.rstrip(",") for cell in row] for line, row in listing.rows.items()}
    values = columns_of(source, rows, len(listing.names) + sum(c.endswith(",") for c in first))
    part: Part = []
    place = 0
    for name in listing.names:
        symbol = _AXES.get(name) or probed_unit(name) or "A" * name.endswith("#branch")
        unit, is_complex = Unit(symbol) if symbol else None, first[place].endswith(",")
        if is_complex and name not in _AXES:
            part += polar(name, unit, values[place], values[place + 1])
        else:
            part.append(Column(name, unit, values[place]))
        place += 1 + is_complex
    return part


def _widens(part: Part, earlier: Part) -> bool:
    """Whether it has further vectors on the same axis, and is no second run."""
    axis, names = part[0], {column.name for column in earlier[1:]}
    same = np.array_equal(axis.values, earlier[0].values[: len(axis.values)])
    return same and axis.name == earlier[0].name and not names & {c.name for c in part}
