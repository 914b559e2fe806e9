"""Tektronix: settings above the data (MSO, DPO, MDO, TBS2000) or beside it (TDS, TBS1000)."""

import re

from synbench.core.errors import Refused
from synbench.records.readers.body import read_body
from synbench.records.readers.cells import Kind
from synbench.records.readers.columns import Column
from synbench.records.readers.plain import named_columns
from synbench.records.readers.sheet import NO_TABLE, Sheet
from synbench.records.readers.source import Source
from synbench.records.readers.table import TIME
from synbench.records.readers.units import Unit, parse_unit


def read_stacked(source: Source) -> list[Column]:
    sheet = Sheet(source)
    columns = named_columns(sheet)
    vertical = ["", *sheet.setting("Vertical Units")]
    horizontal = "".join(sheet.setting("Horizontal Units")[:1])
    for place, column in columns.items():
        if column.name.lower() == TIME:
            column.name, column.unit = _axis(horizontal)
        elif place < len(vertical):
            column.unit = column.unit or parse_unit(vertical[place])
    # A gated export holds only a part of the record.
    gating = "".join(sheet.setting("Gating")[:1])
    if not gating or re.match(r"0([.,]0*)?% to 100", gating):
        rows = max((len(column.values) for column in columns.values()), default=0)
        source.expect_rows(rows, sheet.count("Record Length"))
    return list(columns.values())


def read_side_by_side(source: Source) -> list[Column]:
    """Each channel takes five columns: a setting's name, value and unit, then time and value."""
    sheet = Sheet(source)
    starts = [
        place for place, cell in enumerate(sheet.sample[0]) if cell.lower() == "record length"
    ]
    if not starts:
        raise Refused(NO_TABLE)
    arrays = read_body(sheet, {start + n: Kind.NUMBER for start in starts for n in (3, 4)})
    columns = []
    for start in starts:
        settings = {row[start]: row[start + 1] for row in sheet.sample[:30] if len(row) > start + 1}
        settings.pop("", None)
        source.metadata.update(settings)
        source.expect_rows(len(arrays[start + 3]), sheet.number(settings.get("Record Length", "")))
        unit = parse_unit(settings.get("Vertical Units", "")) or Unit("V", guessed=True)
        columns += [
            Column(*_axis(settings.get("Horizontal Units", "")), arrays[start + 3]),
            Column(settings.get("Source") or "value", unit, arrays[start + 4]),
        ]
    return columns


def _axis(written: str) -> tuple[str, Unit]:
    unit = parse_unit(written, "s") or Unit("s")
    return "frequency" if unit.symbol == "Hz" else TIME, unit
