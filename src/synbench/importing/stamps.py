"""Dates and times of day, turned into seconds since the first row."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.cells import Kind, kind
from synbench.importing.source import Source

if TYPE_CHECKING:
    import pandas as pd

_LOCAL_DATE = r"^([0-9]{1,2})[-/.]([0-9]{1,2})[-/.](?:20)?([0-9]{2})\b"
_AS_ISO = {"mdy": r"20\3-\1-\2", "dmy": r"20\3-\2-\1"}
_DAY = 86_400


class Stamps:
    """Collects a column. Day and month are read both ways until one way fails."""

    def __init__(self, source: Source) -> None:
        self._chosen = source.choices.date_order
        orders = [self._chosen] if self._chosen else list(_AS_ISO)
        self._readings: dict[str, list[NDArray[Any]]] = {order: [] for order in orders}
        self._first = ""

    def add(self, cells: "pd.Series[Any]") -> None:
        gaps = cells.map(lambda cell: len(cell) < 10 and kind(cell) is Kind.GAP).astype(bool)
        self._first = self._first or next(iter(cells[~gaps]), "")
        if not re.match(_LOCAL_DATE, self._first):
            self._readings = dict([next(iter(self._readings.items()))])
        for order in list(self._readings):
            instants = self._parse(cells, order)
            failed = np.isnat(instants) & ~gaps.to_numpy()
            self._readings[order].append(instants)
            if failed.any():
                del self._readings[order]
            if not self._readings:
                line = cells.index[failed.argmax()]
                raise Refused(
                    f"line {line}: {cells[line][:40]!r} is not a date or time like the others. "
                    "Correct it, or remove the line."
                )

    def result(self) -> NDArray[Any]:
        """Instants or, for times of day, spans since midnight."""
        first, *others = (np.concatenate(parts) for parts in self._readings.values())
        if others and not np.array_equal(seconds(first), seconds(others[0]), equal_nan=True):
            raise Refused(
                f"the date {self._first!r} could have the day or the month first. "
                "Say which: --date-order dmy or --date-order mdy."
            )
        return first

    def _parse(self, cells: "pd.Series[Any]", order: str) -> NDArray[Any]:
        import pandas as pd

        clock_only = re.match("[0-9]{1,2}:", self._first)
        if clock_only:
            cells = "1970-01-01 " + cells
        elif re.match(_LOCAL_DATE, self._first):
            cells = cells.str.replace(_LOCAL_DATE, _AS_ISO[order], regex=True)
        shift = np.zeros(len(cells), "timedelta64[h]")
        if self._first.upper().endswith("M"):
            afternoon = cells.str.upper().str.endswith("PM").to_numpy(dtype=int)
            twelve = cells.str.contains("[T ]12:").to_numpy(dtype=int)
            shift = np.asarray(12 * (afternoon - twelve), dtype="timedelta64[h]")
        if re.search("[,MC]", self._first.upper()):
            cells = cells.str.replace(",", ".").str.replace("(?i) ?(?:[AP]M|UTC)$", "", regex=True)
        parsed = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        parsed = parsed.where(parsed.dt.year.between(1970, 2200))
        instants: NDArray[Any] = parsed.dt.tz_localize(None).to_numpy("datetime64[ns]") + shift
        return instants - np.datetime64(0, "ns") if clock_only else instants


def seconds(stamps: NDArray[Any]) -> Floats:
    """Since the first stamp. Times of day go on through midnight."""
    known = ~np.isnat(stamps)
    elapsed: Floats = (stamps - stamps[known.argmax()]) / np.timedelta64(1, "s")
    if stamps.dtype.kind == "m":
        elapsed[known] += _DAY * np.cumsum(np.diff(elapsed[known], prepend=0) < -_DAY / 2)
    return elapsed
