"""Tektronix: settings above the data (MSO, DPO, MDO, TBS2000) or beside it (TDS, TBS1000)."""

import re

from synbench.core.errors import Refused
from synbench.importing.body import read_body
from synbench.importing.cells import Kind
from synbench.importing.columns import Column
from synbench.importing.plain import named_columns
from synbench.importing.sheet import NO_TABLE, Sheet
from synbench.importing.source import Source
from synbench.importing.table import TIME
from synbench.importing.units import Unit, parse_unit, with_unit


def read_stacked(source: Source) -> list[Column]:
    sheet = Sheet(source)
    columns = named_columns(sheet)
    axes = [place for place, column in columns.items() if column.name.lower() == TIME]
    channels = [place for place in columns if place not in axes]
    horizontal = _by_place(sheet, "Horizontal Units", axes, channels)
    vertical = _by_place(sheet, "Vertical Units", axes, channels)
    for place, column in columns.items():
        if place in axes:
            column.name, column.unit = _axis(horizontal.get(place + 1, ""))
        elif re.fullmatch(r"(?:\w+_)?D\d+", column.name):
            column.unit = Unit("")  # A logic level. Its volts are those of its threshold.
        elif column.unit is None:
            of_channel = place - column.name.lower().endswith("peak detect")
            column.name, column.unit = with_unit(column.name, vertical.get(of_channel, ""))
    # A gated export holds only a part of the record.
    gating = "".join(sheet.setting("Gating")[:1])
    if not gating or re.match(r"0([.,]0*)?% to 100", gating):
        rows = max((len(column.values) for column in columns.values()), default=0)
        source.expect_rows(rows, sheet.count("Record Length"))
    return list(columns.values())


def _by_place(sheet: Sheet, name: str, axes: list[int], channels: list[int]) -> dict[int, str]:
    """A setting's value for each column.

    Its name stands above each column of times, and the values above their channels. The 2, 4, 5
    and 6 Series instead repeat the name for each channel, wherever that channel's column is.
    """
    row = [name, *sheet.setting(name)]
    names = [place for place, cell in enumerate(row[:-1]) if cell.lower() == name.lower()]
    if set(names[1:]) <= set(axes):
        return {place: cell for place, cell in enumerate(row) if cell != name}
    return dict(zip(channels, (row[place + 1] for place in names), strict=False))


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
