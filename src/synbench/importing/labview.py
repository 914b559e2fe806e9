"""LabVIEW's `.lvm`: a header, then segments of settings, a row of names and the rows.

A segment's settings have a value above each channel. A column `X_Value` is the axis of the channels
after it; where it is empty, `X0` and `Delta_X` give the axis.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing import plain
from synbench.importing.cells import Kind, decimal_mark, kind, number
from synbench.importing.columns import Column, heading_with
from synbench.importing.parts import Part, by_axis, check_size, stacked
from synbench.importing.rows import check_ending, columns_of, delimiter_of
from synbench.importing.sheet import NO_TABLE, Row, split, trimmed
from synbench.importing.source import Source
from synbench.importing.table import TIME
from synbench.importing.units import Unit, is_unknown_unit, parse_heading, parse_unit

_AXIS, _COMMENT = "X_Value", "Comment"
_DIMENSIONS = {"time": (TIME, "s"), "frequency": ("frequency", "Hz")}
_SEVERAL_AXES = (
    f"Each channel belongs to the {_AXIS} before it, and those differ. "
    f"To analyse a later channel, name its own, like --set time='{_AXIS} 2'."
)


@dataclass
class _Segment:
    settings: dict[str, Row]
    names: Row
    rows: dict[int, Row] = field(default_factory=dict)

    def setting(self, name: str, place: int) -> str:
        row = self.settings.get(name, [])
        return "".join(row[place : place + 1])

    def axis(self, place: int) -> tuple[str, Unit]:
        """The name and the unit of a channel's axis."""
        dimension = self.setting("X_Dimension", place).lower() or TIME
        name, symbol = _DIMENSIONS.get(dimension, (dimension, ""))
        return name, parse_unit(self.setting("X_Unit_Label", place), symbol) or Unit(symbol)


def read(source: Source) -> list[Column]:
    if source.is_long and not source.fits_whole():
        source.notes.append("The file is so long that it is read as a plain table, without units.")
        return plain.read(source)
    lines = source.whole().split("\n")
    segments = _segments(source, lines)
    if not segments:
        raise Refused(NO_TABLE)
    check_ending(source, segments[-1].rows, len(lines))
    runs: list[list[Part]] = []
    for part in (part for each in segments if each.rows for part in _parts(source, each)):
        if runs and _continues(part, runs[-1][-1]):
            runs[-1].append(part)
        else:
            runs.append([part])
    for run in runs:
        for place, column in enumerate(run[0]):
            column.values = np.concatenate([part[place].values for part in run])
    return stacked(source, [run[0] for run in runs])


def _segments(source: Source, lines: list[str]) -> list[_Segment]:
    marked = next((line for line in lines if re.match(rf'"?{_AXIS}\W', line)), "")
    if not marked:
        raise Refused("the file is truncated, or has no row of names. Save it with its headers.")
    delimiter = marked.replace('"', "")[len(_AXIS)]
    delimiter = delimiter if delimiter in "\t,;" else delimiter_of(marked)
    segments: list[_Segment] = []
    settings: dict[str, Row] = {}
    in_rows = special = remarks = False
    for line, text in enumerate(lines, 1):
        row = split(text, delimiter)
        word = "".join(row[:1])
        if special or word == "***Start_Special***":
            special = word != "***End_Special***"
        elif word == _AXIS:
            segments.append(_Segment(settings, trimmed(row)))
            in_rows = True
        elif in_rows and any(row) and not re.fullmatch(r"[A-Z]\w+_\w+|Channels|Notes", word):
            width = len(segments[-1].names)
            extra = trimmed(row[width:])
            if len(extra) > (segments[-1].names[-1] != _COMMENT) and kind(extra[-1]) is Kind.NUMBER:
                raise Refused(f"line {line} has more cells than names. Save the file again.")
            segments[-1].rows[line] = row[:width] + [""] * (width - len(row))
            remarks |= bool(extra)
        elif word:
            settings, in_rows = {} if in_rows else settings, False
            settings[word] = row
            if value := ", ".join(filter(None, row[1:])):
                source.metadata.setdefault(word[:200], value[:200])
    for segment in segments:
        cells = [row[-1] for row in segment.rows.values() if row[-1]]
        has_axis = any(row[0] for row in segment.rows.values())
        is_channel = has_axis and bool(cells) and all(kind(c) is Kind.NUMBER for c in cells)
        if segment.names[-1] == _COMMENT and not is_channel:
            remarks |= bool(cells)
            for row in (segment.names, *segment.rows.values()):
                row.pop()
    if remarks:
        source.notes.append("Left out the comments beside the rows.")
    if segments and not in_rows:
        source.cut_short("its last segment has no rows")
    return segments


def _parts(source: Source, segment: _Segment) -> list[Part]:
    check_size(len(segment.names), len(segment.rows))
    bases = [cell for name in ("X0", "Delta_X") for cell in segment.settings.get(name, [])]
    mark = decimal_mark(bases)
    values = columns_of(source, segment.rows, len(segment.names), mark)
    declared = [
        int(n) for n in segment.settings.get("Samples", []) if re.fullmatch("[0-9]{1,12}", n)
    ]
    rows, planned = len(segment.rows), max(declared, default=0)
    if np.isnan(values[0]).all():
        source.expect_rows(rows, planned)
    elif rows < planned:  # Each row has its own time, so those that are left still hold.
        source.notes.append(f"A segment has {rows:,} of its {planned:,} rows.")
    if not np.isnan(values[0]).all():
        return [_as_written(source, segment, values)]
    traces = []
    for place, name in enumerate(segment.names):
        if name == _AXIS or np.isnan(values[place]).all():
            continue
        start, step = (number(segment.setting(key, place), mark) for key in ("X0", "Delta_X"))
        if not (np.isfinite(start) and 0 < step < np.inf):
            raise Refused(f"the header lacks X0 or Delta_X for {name[:40]!r}. Save it again.")
        with np.errstate(all="ignore"):
            axis = start + step * np.arange(rows)
        axis[np.flatnonzero(~np.isnan(values[place]))[-1] + 1 :] = np.nan
        heading = heading_with(name, segment.setting("Y_Unit_Label", place))
        traces.append((Column(*segment.axis(place), axis), Column(*heading, values[place])))
    return by_axis(traces)


def _as_written(source: Source, segment: _Segment, values: Floats) -> Part:
    """Such rows are a plain table too, and scripts rely on its names. The header adds the units."""
    part = []
    for place, written in enumerate(segment.names):
        name, unit = parse_heading(written)
        label = segment.setting("Y_Unit_Label", place)
        if written == _AXIS:
            unit = segment.axis(place + 1)[1]
        elif unit is None and is_unknown_unit(label):
            unit = Unit("")  # So that none is guessed.
        part.append(Column(name, unit or heading_with(written, label)[1], values[place]))
    axes = [column.values for column in part if column.name == _AXIS]
    differ = not all(np.array_equal(axis, axes[0], equal_nan=True) for axis in axes)
    if differ and _SEVERAL_AXES not in source.notes:
        source.notes.append(_SEVERAL_AXES)
    return part


def _continues(part: Part, earlier: Part) -> bool:
    """A program that writes in a loop starts a segment each time round."""
    same = [(c.name, c.unit) for c in part] == [(c.name, c.unit) for c in earlier]
    return same and bool(part[0].values[0] > earlier[0].values[-1])
