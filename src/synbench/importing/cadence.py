"""Cadence Virtuoso's VCSV: six lines that start with `;`, then an X and a Y column for each trace.

The lines are the version, and for each trace its name, `X, Y`, the types, the labels and the units.
A complex Y takes two columns.
"""

import re
from dataclasses import replace

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.body import read_body
from synbench.importing.cells import Kind, kind, number
from synbench.importing.columns import Column
from synbench.importing.parts import Part, by_axis, polar, stacked
from synbench.importing.sheet import Sheet, trimmed
from synbench.importing.source import Source
from synbench.importing.table import TIME
from synbench.importing.units import parse_unit, with_unit

_AXES = {"s": TIME, "Hz": "frequency"}
_FAMILY = re.compile(r"(.*?) ?\(((?:[^()=|]+=[^()=|]+\|?)+)\)")


def read(source: Source) -> list[Column]:
    sheet = Sheet(source)
    lines = [line.replace('"', "") for line in sheet.above if line.lstrip('"').startswith(";")]
    header = [re.split(r"[,;\t] *;", line[1:].rstrip(",;\t ")) for line in lines[1:]]
    if len(header) != 5 or len({len(fields) for fields in header}) > 1:
        raise Refused("the header's six lines do not describe the same traces. Export it again.")
    names, _, types, labels, units = header
    widths = [2 if _halves(each)[1] == "Re" else 3 for each in types]
    found = max(len(trimmed(row)) for row in sheet.sample)
    if found != sum(widths):
        raise Refused(
            f"the header describes {sum(widths)} columns and the rows have {found}. "
            "Export the file again."
        )
    arrays = iter(read_body(sheet, dict.fromkeys(range(found), Kind.NUMBER)).values())
    traces = []
    for name, width, label, written in zip(names, widths, labels, units, strict=True):
        x_unit, y_unit = _halves(written)
        unit, x_name = parse_unit(x_unit), _halves(label)[0]
        # In a family the trace's own name stands where the axis's should.
        x_name = _AXES.get(unit.symbol if unit else "", x_name if x_name.isidentifier() else "x")
        axis, heading = Column(x_name, unit, next(arrays)), with_unit(name.strip(), y_unit)
        values = [next(arrays) for _ in range(width - 1)]
        columns = polar(*heading, *values) if width == 3 else [Column(*heading, values[0])]
        traces += [(axis, column) for column in columns]
    parts = by_axis(traces)
    return stacked(source, parts if len(parts) == 1 else [_member(part) for part in parts])


def _halves(field: str) -> tuple[str, str]:
    first, *others = re.split(r"[,;\t]", field)
    return first.strip(), "".join(others[-1:]).strip()


def _member(part: Part) -> Part:
    """`Vmem (Ib=1e-09)` on an axis of its own, as `Vmem` beside a column `Ib`."""
    axis, *traces = part
    matches = [m for trace in traces if (m := _FAMILY.fullmatch(trace.name[:300]))]
    if len(matches) < len(traces) or len({match[2] for match in matches}) > 1:
        return part
    held = [pair.partition("=")[::2] for pair in matches[0][2].split("|")]
    if any(kind(value) is not Kind.NUMBER for _, value in held):
        return part
    return [
        axis,
        *(replace(trace, name=match[1]) for trace, match in zip(traces, matches, strict=True)),
        *(Column(name, None, np.full(len(axis.values), number(value))) for name, value in held),
    ]
