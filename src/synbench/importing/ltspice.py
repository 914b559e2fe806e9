"""LTspice's text export, where it is no plain table: with steps, or with complex values.

`Step Information: Vg=1  (Run: 1/2)` starts each step. A complex cell is `(-3dB,-45°)` or `re,im`.
"""

import re

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.cells import is_comment
from synbench.importing.columns import Column
from synbench.importing.parts import Part, phase_of, polar, stacked
from synbench.importing.rows import check_ending, columns_of, delimiter_of
from synbench.importing.sheet import NO_TABLE, Row, split, trimmed
from synbench.importing.source import Source
from synbench.importing.units import Unit, probed_unit

_WRITTEN = r"[-+]?\d\.\d+e[-+]\d+"
_POLAR = re.compile(r'"?\(([^()\sd]{1,40})dB[,;\t]([-+\d.,e]{1,40})[^()\d]{1,3}\)"?')
_CARTESIAN = re.compile(rf'"?({_WRITTEN}),({_WRITTEN})"?')
SIGNATURE = rf"^Step Information:|^Freq\.[\t;, ].*\n+.*(?:\ddB[,;\t]|[\t;]{_WRITTEN},{_WRITTEN})"

_PARAMETER = re.compile(r"([^\s=,;]{1,80})=([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(meg|\w?)", re.I)
_SCALES = {"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3}
_SCALES |= {"meg": 6, "g": 9, "t": 12}


def read(source: Source) -> list[Column]:
    text = source.whole()
    lines = text.split("\n")
    filled = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip('\t,; "\x1a') and not is_comment(line)
    ]
    if len(filled) < 2 or "Step Information:" in filled[0][1]:
        raise Refused(NO_TABLE)
    delimiter = delimiter_of(filled[0][1])
    names = trimmed(split(filled[0][1], delimiter))
    in_decibels = bool(_POLAR.search(text))
    is_complex = in_decibels or (names[:1] == ["Freq."] and bool(_CARTESIAN.search(text)))
    steps: list[tuple[str, dict[int, Row]]] = [("", {})]
    for number, line in filled[1:]:
        if line.lstrip('" ').startswith("Step Information:"):
            steps.append((line, {}))
            continue
        if is_complex:
            line = (_POLAR if in_decibels else _CARTESIAN).sub(rf"\1{delimiter}\2", line)
        steps[-1][1][number] = trimmed(split(line, delimiter))
    check_ending(source, steps[-1][1], len(lines))
    width = 2 * len(names) - 1 if is_complex else len(names)
    parts = [
        [*_named(names, columns_of(source, rows, width), in_decibels), *_held(title, len(rows))]
        for title, rows in steps
        if rows
    ]
    planned = re.search(r"\d/(\d{1,9})\)", steps[-1][0])
    if planned and len(parts) < int(planned[1]):
        source.notes.append(f"The file has {len(parts)} of the simulation's {planned[1]} steps.")
    return stacked(source, parts)


def _named(names: Row, values: Floats, in_decibels: bool) -> Part:
    axis = Column(names[0], Unit("Hz") if names[0] == "Freq." else None, values[0])
    part = [axis]
    for place, name in enumerate(names[1:], 1):
        unit = Unit(symbol) if (symbol := probed_unit(name)) else None
        if len(values) == len(names):
            part.append(Column(name, unit, values[place]))
            continue
        first, second = values[2 * place - 1 : 2 * place + 1]
        if in_decibels:
            part += [Column(name, Unit("dB"), first), phase_of(name, second)]
        else:
            part += polar(name, unit, first, second)
    return part


def _held(title: str, rows: int) -> Part:
    part = []
    for name, digits, scale in _PARAMETER.findall(title[:2000]):
        if scale.lower() not in _SCALES:
            raise Refused(f"the step {name}={digits}{scale} has an unknown prefix. Correct it.")
        value = float(digits.replace(",", ".")) / 10.0 ** -_SCALES[scale.lower()]
        part.append(Column(name, None, np.full(rows, value)))
    return part
