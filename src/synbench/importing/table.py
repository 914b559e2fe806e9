"""What an import gives: columns of numbers in SI units, and what was guessed on the way."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused, unknown

if TYPE_CHECKING:
    import pandas as pd

TIME = "time"
BLOCK = "block"


@dataclass(frozen=True, eq=False)
class Table:
    format: str
    data: "pd.DataFrame"
    """Floats, with NaN where a value is missing or overflowed. `time` is first, if there is one."""
    units: dict[str, str]
    """By column. Empty for a plain number, and where the unit is not known."""
    guessed_names: tuple[str, ...] = ()
    guessed_units: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """Sentences for the user: every guess, and all that was left out."""
    metadata: dict[str, str] = field(default_factory=dict)
    """The settings above the data, as they were written."""
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names that `column` and the analyses take, and the column that each stands for."""

    def column(self, which: str) -> Floats:
        """A column's values, by its name in any letter case."""
        for name in (which, *(name for name in self.units if name.lower() == which.lower())):
            if name in self.units:
                return self.data[name].to_numpy()
        if which.lower() in self.aliases:
            return self.column(self.aliases[which.lower()])
        raise unknown("column", which, self.units)

    @property
    def blocks(self) -> int:
        """How many sweeps or segments follow each other in the rows."""
        return int(self.data[BLOCK].nunique()) if BLOCK in self.units else 1

    def block(self, number: int) -> "Table":
        """One sweep or segment, counted from 1."""
        if not 1 <= number <= self.blocks:
            raise Refused(f"there is no block {number}. Choose from 1 to {self.blocks}.")
        if BLOCK not in self.units:
            return self
        label = self.data[BLOCK].dropna().unique()[number - 1]
        return replace(self, data=self.data[self.data[BLOCK] == label].reset_index(drop=True))

    def summary(self) -> dict[str, Any]:
        """What `synbench import --json` prints."""
        columns = []
        for name, unit in self.units.items():
            values = self.data[name].to_numpy()
            figures = {
                "first": values[0],
                "last": values[-1],
                "min": np.fmin.reduce(values),
                "max": np.fmax.reduce(values),
            }
            finite = {key: float(x) if math.isfinite(x) else None for key, x in figures.items()}
            columns.append({"name": name, "unit": unit, **finite})
        return {"format": self.format, "rows": len(self.data), "columns": columns}


def printable(text: str) -> str:
    """Without the characters that a terminal would obey."""
    return "".join(letter for letter in text if letter.isprintable())
