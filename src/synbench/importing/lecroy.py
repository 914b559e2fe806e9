"""Teledyne LeCroy: a line for each segment, then `Time,Ampl` and the segments one after another."""

import numpy as np

from synbench.importing.columns import Column
from synbench.importing.plain import named_columns
from synbench.importing.sheet import Sheet
from synbench.importing.source import Source
from synbench.importing.table import BLOCK, TIME
from synbench.importing.units import Unit


def read(source: Source) -> list[Column]:
    sheet = Sheet(source)
    axis, *channels = named_columns(sheet).values()
    if axis.name.lower() == TIME:
        axis.unit = axis.unit or Unit("s")
        for channel in channels:
            channel.unit = channel.unit or Unit("V", guessed=True)
    segments, size = sheet.count("Segments") or 1, sheet.count("SegmentSize")
    if size and size >= 1:
        source.expect_rows(len(axis.values), segments * size)
        if segments > 1:
            channels.append(Column(BLOCK, Unit(""), np.arange(len(axis.values)) // size + 1.0))
    return [axis, *channels]
