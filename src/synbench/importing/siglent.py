"""Siglent and Atten: `Source,CH1` above `Second,Volt`, with or without settings before them."""

import re

from synbench.core.errors import Refused
from synbench.importing.cells import Kind
from synbench.importing.columns import Column, read_columns
from synbench.importing.plain import named_columns
from synbench.importing.sheet import NO_TABLE, Sheet
from synbench.importing.source import Source
from synbench.importing.table import TIME
from synbench.importing.units import Unit, parse_heading, parse_unit


def read(source: Source) -> list[Column]:
    sheet = Sheet(source)
    if not (columns := _columns(sheet)):
        raise Refused(NO_TABLE)
    axis, *channels = sorted(columns, key=lambda c: c.name.lower() != "source")
    source.expect_rows(len(axis.values), sheet.count("Record Length"))
    axis.name = "frequency" if axis.unit and axis.unit.symbol == "Hz" else TIME
    # `CH1:V,CH2:A`, or `V,A` in the order of the channels.
    cells = sheet.setting("Vertical Units")
    stated = dict(re.findall(r"(\w+):(\w+)", " ".join(cells)[:500]))
    stated = stated or dict(zip((c.name for c in channels), cells, strict=False))
    for channel in channels:
        written = stated.get(channel.name, "")
        channel.unit = parse_unit(written) or channel.unit or Unit("V", guessed=True)
    return [axis, *channels]


def _columns(sheet: Sheet) -> list[Column]:
    """Older models put the settings beside the data, and some name no source."""
    names = next(([cell.lower() for cell in row] for row in sheet.rows_above()[-2:-1]), [])
    if names and "source" not in names:
        headings = [parse_heading(cell) for cell in sheet.rows_above()[-1]]
        if headings[0][1]:
            return list(read_columns(sheet, headings).values())
    beside = names.index("source") if names[:1] == ["record length"] and "source" in names else 0
    sheet.kinds[:beside] = [Kind.GAP] * len(sheet.kinds[:beside])
    return [column for place, column in named_columns(sheet).items() if place >= beside]
