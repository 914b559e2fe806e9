"""Siglent and Atten: `Source,CH1` above `Second,Volt`, with or without settings before them."""

import re

from synbench.records.readers.columns import Column
from synbench.records.readers.plain import named_columns
from synbench.records.readers.sheet import Sheet
from synbench.records.readers.source import Source
from synbench.records.readers.table import TIME
from synbench.records.readers.units import Unit, parse_unit


def read(source: Source) -> list[Column]:
    sheet = Sheet(source)
    axis, *channels = sorted(
        named_columns(sheet).values(), key=lambda c: c.name.lower() != "source"
    )
    source.expect_rows(len(axis.values), sheet.count("Record Length"))
    axis.name = "frequency" if axis.unit and axis.unit.symbol == "Hz" else TIME
    stated = dict(re.findall(r"(\w+):(\w+)", " ".join(sheet.setting("Vertical Units"))[:500]))
    for channel in channels:
        written = stated.get(channel.name, "")
        channel.unit = parse_unit(written) or channel.unit or Unit("V", guessed=True)
    return [axis, *channels]
