"""Keithley: KickStart's exports, and the reading buffers that 2450s and DMMs save to USB."""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.body import read_body
from synbench.importing.cells import Kind
from synbench.importing.columns import Column, elapsed, read_headings
from synbench.importing.plain import read_named
from synbench.importing.sheet import Sheet
from synbench.importing.source import LARGEST_WHOLE, Source
from synbench.importing.table import TIME
from synbench.importing.units import Unit, parse_unit

_MEASURED = ("reading", "value", "source", "source value", "extra", "extra value")
_FRACTION = "fractional"  # `Fractional Seconds`, without its unit
_SECONDS = ("relative time", "seconds", "time", _FRACTION)
_MOST_STATISTICS = 10
_NO_READING = re.compile(r'[\s,;"]*(?:[A-Za-z`]|$)')


def read_kickstart(source: Source) -> list[Column]:
    columns = [c for c in read_named(_without_statistics(source)) if c.name.lower() != "index"]
    # A sweep that was stopped by hand is short too, so this is no proof of damage.
    planned = source.metadata.get("Points", "")
    if columns and planned.isdecimal() and len(columns[0].values) < int(planned):
        source.notes.append(f"The sweep has {len(columns[0].values)} of its {planned} points.")
    return columns


def _without_statistics(source: Source) -> Source:
    """KickStart can end a table with its statistics, each row under a word in place of an index."""
    with source.open() as stream:
        text = stream.read(LARGEST_WHOLE + 1)
    lines = text.rsplit("\n", _MOST_STATISTICS)
    footer = list(takewhile(_NO_READING.match, reversed(lines[1:])))
    words = [match[0] for line in reversed(footer) if (match := re.search(r"[A-Za-z]+", line))]
    if not words or len(text) > LARGEST_WHOLE:
        return source
    source.notes.append(f"Left out the rows below the readings: {', '.join(words)[:200]}.")
    return source.rewritten("\n".join(lines[: -len(footer)]) + "\n")


def read_buffer(source: Source) -> list[Column]:
    """Of a buffer's many columns, the time, the readings and the source values."""
    source.choices = replace(source.choices, date_order=source.choices.date_order or _order(source))
    sheet = Sheet(source)
    headings = read_headings(sheet)[: len(sheet.kinds)]
    names = [name.lower() for name, _ in headings]
    measured = [place for place, name in enumerate(names) if name in _MEASURED]
    if not measured:
        raise Refused("the buffer is truncated, or has no column `Reading`. Save it again.")
    units = [place for place, name in enumerate(names) if name.endswith("unit")]
    stamps = [place for place, found in enumerate(sheet.kinds) if found is Kind.STAMP]
    counts = [place for place, name in enumerate(names) if name in _SECONDS and place not in stamps]
    # The index is read only so that a row which is no reading is noticed.
    index = [place for place, name in enumerate(names) if name == "index"]
    wanted = dict.fromkeys(index + measured + counts, Kind.NUMBER)
    arrays = read_body(
        sheet, wanted | dict.fromkeys(units, Kind.TEXT) | dict.fromkeys(stamps, Kind.STAMP)
    )

    columns = []
    parts = [arrays[place] for place in counts]
    relative = [arrays[place] for place in counts if names[place] == "relative time"]
    if relative:
        columns.append(Column(TIME, Unit("s"), relative[0]))
    elif stamps or parts:
        if stamps:
            parts = [arrays[place] for place in counts if names[place] == _FRACTION]
            parts.append(elapsed(sheet, {place: arrays[place] for place in stamps}).values)
        with np.errstate(invalid="ignore", over="ignore"):
            times = np.sum([part - part[np.isnan(part).argmin()] for part in parts], axis=0)
        columns.append(Column(TIME, Unit("s"), times))
    for place in measured:
        name, unit = headings[place]
        beside = next((arrays[near] for near in (place + 1, place - 1) if near in units), None)
        if beside is None:
            columns.append(Column(name, unit, arrays[place]))
            continue
        # A buffer goes on filling when the function changes: volts and amps must not mix.
        written = list(dict.fromkeys(beside))
        if len(written) > 10:
            raise Refused(f"the column {name!r} has {len(written)} units. Save the buffer again.")
        for text in written:
            label = name if len(written) == 1 else f"{name} {text[:40]}"
            values = np.where(beside == text, arrays[place], np.nan)
            columns.append(Column(label, parse_unit(text), values))
    return columns


def _order(source: Source) -> str | None:
    """The instrument puts the month first; a spreadsheet that saved the file again may not."""
    untouched = any(line.startswith("Base Time Fractional,.") for line in source.lines[:20])
    return "mdy" if untouched else None
