"""Keysight InfiniiVision: `x-axis,1,2` above `second,Volt,Volt`."""

from synbench.importing.columns import Column
from synbench.importing.plain import read_named
from synbench.importing.source import Source
from synbench.importing.table import TIME


def read(source: Source) -> list[Column]:
    columns = read_named(source)
    for column in columns:
        if column.name.lower() == "x-axis":
            column.name = "frequency" if column.unit and column.unit.symbol == "Hz" else TIME
    return columns
