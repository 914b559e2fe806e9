"""Which column of a file plays which part, as the user says or as is guessed."""

import re
from collections.abc import Mapping

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused, unknown
from synbench.importing import Table
from synbench.importing.table import BLOCK, TIME

NO_TIMES = "If the file has no times, give the time from row to row, like --interval 1ms."


class Choice:
    """Completes an analysis's settings from a table, and keeps a sentence on each guess."""

    def __init__(self, table: Table, given: Mapping[str, object]) -> None:
        self.table = table
        self.settings = {key: value for key, value in given.items() if value is not None}
        self.columns: dict[str, str] = {}
        """The file's column for each part."""
        self.units: dict[str, str] = {}
        self.guessed: list[str] = []
        """The settings that are guesses."""
        self.notes: list[str] = []

    def column(self, part: str, unit: str | None, usual: str = "", counts: bool = False) -> Floats:
        """`unit` is None where any will do. `usual` matches the names that such a column has.

        A column that only counts the rows is not guessed, unless it `counts` for this part.
        """
        table = self.table
        if part in self.settings:
            name = self._named(part, str(self.settings[part]))
        elif candidates := [n for n in self.spare(unit) if counts or not self._is_counter(n)]:
            name = max(candidates, key=lambda name: self._likelihood(name, unit, usual))
            if name.lower() != part:
                self.guess(part, name)
            elif name in table.guessed_names:
                self.guessed.append(part)  # The table's own notes say so.
        else:
            counters = "".join(f": {name!r} only counts the rows" for name in self.spare(unit)[:1])
            untimed = TIME not in table.units and (part == TIME or len(table.units) == 1)
            raise Refused(
                f"no column fits as the {part}{counters}. Name one of "
                f"{', '.join(table.units):.200} with --set {part}=COLUMN, or give the columns "
                f"their units with --columns.{f' {NO_TIMES}' * untimed}"
            )
        found = table.units[name]
        if unit and found and found != unit:
            raise Refused(
                f"the {part} must be in {unit}, and {name!r} is in {found}. "
                "Name another column, or correct the unit with --columns."
            )
        if unit and not found:
            self.notes.append(f"Guessed that {name!r} is in {unit}. If not, use --columns.")
        if other := next((key for key, taken in self.columns.items() if taken == name), None):
            raise Refused(f"{name!r} cannot be both the {other} and the {part}. Name another.")
        self.settings[part] = self.columns[part] = name
        self.units[part] = unit or found
        return table.column(name)

    def guess(self, key: str, value: object, meaning: str = "") -> None:
        """Has no effect on a setting that the user gave."""
        if key not in self.settings:
            self.settings[key] = value
            self.guessed.append(key)
            meaning = meaning or f"the {key} is {value!r}"
            self.notes.append(f"Guessed that {meaning}. If not, use --set {key}=….")

    def spare(self, unit: str | None) -> list[str]:
        """The columns that vary, may have that unit, and are not spoken for."""
        units, asked = self.table.units, {str(value).lower() for value in self.settings.values()}
        asked |= {
            name.lower()
            for alias, name in self.table.aliases.items()
            if asked & {alias, alias.removeprefix("column ")}
        }
        return [
            name
            for name in units
            if name != BLOCK
            and name.lower() not in asked
            and (units[name] in (unit, "") if unit else name != TIME)
            and self._range(name) > 0
        ]

    def _named(self, part: str, typed: str) -> str:
        names = list(self.table.units)
        for name in (typed, *(n for n in names if n.lower() == typed.lower()), f"column {typed}"):
            if name in names:
                return name
        for alias in (typed.lower(), f"column {typed}"):
            if alias in self.table.aliases:
                return self.table.aliases[alias]
        raise unknown("column", typed, names, part)

    def _is_counter(self, name: str) -> bool:
        values = self.table.column(name)
        steps = np.diff(values)
        return not self.table.units[name] and values[0] >= 0 and bool((steps == 1).all())

    def _likelihood(self, name: str, unit: str | None, usual: str) -> tuple[bool, bool, float]:
        """Of several currents, the drain's is the largest. On a tie the first column wins."""
        has_unit = bool(self.table.units[name])
        is_usual = bool(usual and re.fullmatch(usual, name, re.IGNORECASE))
        return is_usual, has_unit, self._range(name) if has_unit else 0.0

    def _range(self, name: str) -> float:
        values = self.table.column(name)
        return float(np.fmax.reduce(values) - np.fmin.reduce(values))
