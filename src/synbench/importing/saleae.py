"""Saleae Logic: `Time [s]`, as seconds or ISO 8601 stamps, then a row for each change or sample."""

import numpy as np

from synbench.importing.columns import Column
from synbench.importing.plain import read_named
from synbench.importing.source import Source
from synbench.importing.units import Unit


def read(source: Source) -> list[Column]:
    columns = read_named(source)
    for column in columns:
        values = column.values
        if column.unit is None and ((values == 0) | (values == 1) | np.isnan(values)).all():
            column.unit = Unit("")  # A logic level, even on a channel named `Vin`.
        elif column.unit is None and column.name.lower().startswith("channel"):
            column.unit = Unit("V", guessed=True)
    return columns
