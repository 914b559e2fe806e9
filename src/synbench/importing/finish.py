"""From any format's columns to a table: names, guesses, overflow codes and SI units."""

from collections.abc import Sequence

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.cells import OVERFLOW, tidy
from synbench.importing.columns import Column
from synbench.importing.sheet import NO_TABLE
from synbench.importing.source import Reading
from synbench.importing.table import BLOCK, TIME, Table, printable
from synbench.importing.units import Unit, parse_heading, suggested_unit


def finish(format_name: str, columns: list[Column], source: Reading, names: Sequence[str]) -> Table:
    import pandas as pd

    overflows = sum(_blank_overflows(column.values) for column in columns)
    if all(np.isnan(column.values).all() for column in columns):
        raise Refused(
            NO_TABLE
            if not overflows
            else "every reading overflowed. Measure again on a wider range."
        )
    if names:
        _rename(columns, names)
    elif not source.choices.interval and not any(c.name for c in columns if c.name != BLOCK):
        _guess_roles([column for column in columns if column.name != BLOCK])
    for place, column in enumerate(columns, 1):
        is_time = place == 1 and column.unit is not None and column.unit.symbol == "s"
        column.name = column.name or (TIME if is_time else f"column {place}")
        if column.unit is None and (symbol := suggested_unit(column.name)):
            column.unit = Unit(symbol, guessed=True)
        _scale(column)
    if source.choices.interval:
        columns = [_sampled(columns, source.choices.interval), *columns]
    named = _by_name(_time_first(columns))
    if f"{TIME} 2" in named:
        source.notes.append(
            f"The columns after '{TIME} 2' may have it as their time. "
            f"To analyse one of them, use --set time='{TIME} 2'."
        )

    guessed_names = tuple(name for name, column in named.items() if column.guessed)
    units = {name: column.unit or Unit("") for name, column in named.items()}
    guessed_units = tuple(name for name, unit in units.items() if unit.guessed)
    if guessed_units:
        guesses = ", ".join(f"{name} in {units[name].symbol}" for name in guessed_units)
        what = "names and units" if guessed_names else "units"
        source.notes.append(f"Guessed the {what}: {guesses}. Correct them with --columns.")
    if overflows:
        source.notes.append(f"Overflow codes, read as missing: {overflows:,}.")
    if gaps := sum(int(np.isnan(column.values).sum()) for column in named.values()) - overflows:
        source.notes.append(f"Cells without a number, read as missing: {gaps:,}.")
    return Table(
        format_name,
        pd.DataFrame({name: column.values for name, column in named.items()}, copy=False),
        {name: unit.symbol for name, unit in units.items()},
        guessed_names,
        guessed_units,
        tuple(map(printable, source.notes)),
        source.metadata,
        {column.alias: name for name, column in named.items() if column.alias},
    )


def add_plain_names(columns: list[Column]) -> None:
    """As aliases, the names that these columns get in a table without a header."""
    bare = [Column("", None, column.values) for column in columns]
    _guess_roles(bare)
    for place, (column, guess) in enumerate(zip(columns, bare, strict=True), 1):
        timed = TIME in column.name.lower() or (column.unit and column.unit.symbol == "s")
        if guess.name != TIME or timed:  # A swept gate must not pass for a time.
            column.alias = guess.name or f"column {place}"


def _sampled(columns: list[Column], interval: float) -> Column:
    """The time of a trace that has none. It starts again with each block."""
    for column in columns:
        if column.unit and column.unit.symbol == "s" and suggested_unit(column.name) == "s":
            raise Refused(
                f"--interval is for a file without times, and this has {column.name!r}. "
                "Leave it out, or give that column another name with --columns."
            )
    rows = np.arange(len(columns[0].values), dtype=float)
    for blocks in (column.values for column in columns if column.name == BLOCK):
        rows -= np.maximum.accumulate(rows * (np.diff(blocks, prepend=np.nan) != 0))
    return Column(TIME, Unit("s"), rows * interval)


def _blank_overflows(values: Floats) -> int:
    overflowed = (values >= OVERFLOW) | (values <= -OVERFLOW)
    values[overflowed] = np.nan
    return int(overflowed.sum())


def _scale(column: Column) -> None:
    factor = column.unit.factor if column.unit else 1
    if factor < 1:
        column.values /= round(1 / factor)  # 1000 is exact, and 0.001 is not.
    elif factor > 1:
        column.values *= factor


def _rename(columns: list[Column], names: Sequence[str]) -> None:
    if len(names) == len(columns) - 1 and columns[-1].name == BLOCK:
        columns = columns[:-1]  # The file itself has no such column.
    if len(names) != len(columns):
        present = ",".join(column.name for column in columns)
        raise Refused(
            f"--columns has {len(names)} names, and the file has {len(columns)} columns "
            f"({present[:200]!r}). Give one for each, in that order; an empty one changes nothing."
        )
    for column, heading in zip(columns, names, strict=True):
        name, unit = parse_heading(tidy(heading))
        if unit is None and name.endswith((")", "]")):
            raise Refused(f"--columns: the unit in {name!r} is unknown. Write it like 'I (nA)'.")
        column.name, column.unit = name or column.name, unit or column.unit


def _guess_roles(columns: list[Column]) -> None:
    """In a file without names: the axis moves one way, and a current is small and spans decades."""
    axis = next((column for column in columns if _is_axis(column.values)), None)
    if axis is None or len(columns) < 2:
        return
    current = next((c for c in columns if c is not axis and _is_current(c.values)), None)
    if current:
        current.name, current.guessed = "current", True
    if current and 0.2 <= np.ptp(axis.values) <= 20:
        axis.name, axis.guessed = "voltage", True
    elif axis.values[-1] > axis.values[0]:
        axis.name, axis.guessed = TIME, True


def _is_axis(values: Floats) -> bool:
    steps = np.diff(values[:100_000])
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(len(steps) > 1 and one_way and (steps != 1).any() and not _is_current(values))


def _is_current(values: Floats) -> bool:
    sizes = np.abs(values[:100_000])
    sizes = sizes[sizes > 0]
    if len(sizes) < 5 or np.ptp(np.diff(sizes)) < 0.01 * np.ptp(sizes) / len(sizes):
        return False
    low, high = np.quantile(sizes, [0.03, 1])
    return bool(low < 1e-7 and 100 * low < high < 0.1)


def _time_first(columns: list[Column]) -> list[Column]:
    times = [
        column
        for column in columns
        if column.unit and column.unit.symbol == "s" and suggested_unit(column.name) == "s"
    ]
    if not times:
        return columns
    time, *others = times
    for column in [c for c in times if c.name.lower() == time.name.lower()]:
        column.name = TIME
    # Multi-channel exports repeat the time beside each channel.
    repeats = [c for c in others if np.array_equal(c.values, time.values, equal_nan=True)]
    return [time, *(c for c in columns if not any(c is other for other in [time, *repeats]))]


def _by_name(columns: list[Column]) -> dict[str, Column]:
    named: dict[str, Column] = {}
    for column in columns:
        name = stem = printable(column.name) or "column"
        copy = 1
        while name in named:
            copy += 1
            name = f"{stem} {copy}"
        named[name] = column
    return named
