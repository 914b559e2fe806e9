"""Keysight Infiniium: settings like `XInc:` with a value for each trace, then the rows.

These hold a time beside each trace, one time for all, or none.
"""

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.body import read_body
from synbench.importing.cells import Kind
from synbench.importing.columns import Column
from synbench.importing.parts import by_axis, stacked
from synbench.importing.sheet import SPACES, Row, Sheet, split, trimmed
from synbench.importing.source import Source
from synbench.importing.table import TIME
from synbench.importing.units import Unit, parse_unit


def read(source: Source) -> list[Column]:
    sheet = Sheet(source)
    settings = _settings(sheet)
    units, steps, origins = (settings.get(name, []) for name in ("YUnits", "XInc", "XOrg"))
    count, width = len(units), max(len(trimmed(row)) for row in sheet.sample)
    if not 0 < count == len(steps) == len(origins) or width not in (count, count + 1, 2 * count):
        raise Refused("the settings do not fit the columns. Export the file again.")
    arrays = list(read_body(sheet, dict.fromkeys(range(width), Kind.NUMBER)).values())
    rows = len(arrays[0])
    source.expect_rows(rows, max(map(sheet.number, settings.get("Points", [])), default=None))
    if width == count:
        bases = zip(map(sheet.number, origins), map(sheet.number, steps), strict=True)
        with np.errstate(all="ignore"):
            axes, traces = [origin + step * np.arange(rows) for origin, step in bases], arrays
    elif width == 2 * count:
        axes, traces = arrays[::2], arrays[1::2]
    else:
        axes, traces = [arrays[0]] * count, arrays[1:]
    x_unit = parse_unit("".join(settings.get("XUnits", [])[:1])) or Unit("s", guessed=True)
    x_name = TIME if x_unit.symbol == "s" else "frequency" if x_unit.symbol == "Hz" else "x"
    names = settings[""] if len(settings.get("", [])) == count else [""] * count
    pairs = [
        (Column(x_name, x_unit, axis), Column(name, parse_unit(unit), trace))
        for axis, name, unit, trace in zip(axes, names, units, traces, strict=True)
    ]
    are_segments = len(set(names)) == 1 and bool(names[0])
    return stacked(source, [list(pair) for pair in pairs] if are_segments else by_axis(pairs))


def _settings(sheet: Sheet) -> dict[str, Row]:
    """The channels' names have no name of their own. Newer scopes say `Units:` for X, then Y."""
    settings: dict[str, Row] = {}
    for line in sheet.above:
        name, colon, rest = line.replace('"', "").partition(":")
        if not colon:
            name, rest = "", name
        if name == "Units":
            name = "YUnits" if "XUnits" in settings else "XUnits"
        delimiter = "," if sheet.delimiter == SPACES and rest.startswith(",") else sheet.delimiter
        cells = [cell for cell in split(rest, delimiter) if cell]
        if colon or not settings:
            settings.setdefault(name.strip(), cells)
        if name and cells:
            sheet.source.metadata.setdefault(name.strip()[:200], ", ".join(cells)[:200])
    return settings
