"""SPICE's raw files, as ngspice, LTspice, QSPICE, Xyce and Spectre write them.

Each plot is a header, a list of variables, and the points: as text after `Values:`, or as numbers
of 8 bytes after `Binary:`. LTspice writes the header in UTF-16, and all but the axis in 4 bytes.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.cells import number
from synbench.importing.columns import Column
from synbench.importing.parts import Part, check_size, polar, stacked, sweeps
from synbench.importing.rows import check_ending, columns_of
from synbench.importing.source import Reading, Source
from synbench.importing.units import Unit, parse_unit

_LONGEST_HEADER = 2**20
_TYPES = {"time": "s", "frequency": "Hz", "voltage": "V", "current": "A", "temp-sweep": "°C"}
_TYPES |= {"res-sweep": "ohm", "impedance": "ohm", "admittance": "S", "decibel": "dB", "power": "W"}
_SURPLUS = "what follows its last whole plot is no plot"
_DAMAGED = "the raw file is truncated or damaged: {}. Run the simulation again."


@dataclass
class _Plot:
    settings: dict[str, str]
    variables: list[tuple[str, Unit]]
    points: int

    def has(self, flag: str) -> bool:
        return flag in self.settings.get("Flags", "").lower()

    def is_from(self, program: str) -> bool:
        return program in self.settings.get("Command", "").lower()

    @property
    def width(self) -> int:
        """How many numbers a point has. QSPICE alone gives a frequency no imaginary part."""
        count = len(self.variables)
        return 2 * count - self.is_from("qspice") if self.has("complex") else count


def is_binary(start: bytes) -> bool:
    text = start.replace(b"\0", b"").removeprefix(b"\xff\xfe")
    # The list of variables may be longer than `start`, and a plain table may have a title.
    is_raw = text.startswith(b"Title:") and b"\nPlotname:" in text
    return is_raw and not re.search(rb'[\r\n]"?Values:', text)


def read_binary(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    content = path.read_bytes()
    encoding = "utf-16-le" if b"\0" in content[:4] else "utf-8"
    ending = re.compile(b"|".join(f"\nBinary:{end}".encode(encoding) for end in ("\n", "\r\n")))
    plots: list[tuple[_Plot, Floats]] = []
    start = 0
    end = len(content.rstrip(b"\0\r\n"))  # LTspice may pad a file with zeros.
    while start < end:
        if not (found := ending.search(content, start, start + _LONGEST_HEADER)):
            if not plots:
                raise Refused(_DAMAGED.format("its header has no end"))
            reading.cut_short(_SURPLUS)
            break
        header = content[start : found.start()].decode(encoding, errors="replace")
        plot = _plot(header, reading)
        values, size = _unpacked(plot, memoryview(content)[found.end() :], reading)
        plots.append((plot, values))
        start = found.end() + size
    return "spice-raw", _table(plots, reading)


def read_text(source: Source) -> list[Column]:
    text = source.whole().replace('"', "")
    plots, line, above = [], 1, ""
    for section in re.split(r"(?m)^(?=Title:)|^(?=Plotname:)", text):
        header, marked, body = section.partition("\nValues:")
        if marked:
            plot = _plot(above + header, source)
            by_commas = plot.has("complex") or bool(re.search(r"(?m)^,+[01],", header))
            first = line + header.count("\n") + 1
            plots.append((plot, _listed(plot, body, first, by_commas, source)))
        elif section.startswith("Plotname:"):
            source.cut_short("a plot has no values")
        above = "" if marked else section  # Spectre gives only its first plot a title.
        line += section.count("\n")
    return _table(plots, source)


def _plot(header: str, reading: Reading) -> _Plot:
    above, _, listed = header.lstrip("\ufeff\r\n").partition("\nVariables:")
    pairs = (line.partition(":") for line in above.split("\n"))
    settings = {name.strip(): value.strip(" \t\r,;") for name, _, value in pairs}
    counts = [settings.get(f"No. {what}", "") for what in ("Variables", "Points")]
    if "Plotname" not in settings or not all(re.fullmatch("[0-9]{1,12}", each) for each in counts):
        raise Refused(_DAMAGED.format("its header lacks the plot's name or a count"))
    lines = [re.findall(r"(?:\([^()\s]*\)|[^\s,;])+", line[:500]) for line in listed.split("\n")]
    lines = [words for words in lines if words]
    in_order = all(len(words) > 2 and words[0] == str(n) for n, words in enumerate(lines))
    if not (lines and in_order and len(lines) == int(counts[0])):
        raise Refused(_DAMAGED.format(f"it does not list its {counts[0]} variables"))
    check_size(len(lines), 1)
    for name in ("Title", "Date", "Plotname", "Command"):
        if settings.get(name):
            reading.metadata.setdefault(name, settings[name][:200])
    return _Plot(settings, [(words[1], _unit(words[2])) for words in lines], int(counts[1]))


def _unit(kind: str) -> Unit:
    """LTspice says `device_current`, and Spectre gives the unit itself."""
    return (
        Unit(symbol)
        if (symbol := _TYPES.get(kind.rpartition("_")[2]))
        else (parse_unit(kind) or Unit(""))
    )


def _listed(plot: _Plot, body: str, first_line: int, by_commas: bool, source: Source) -> Floats:
    """Each point is its index and then its values, over as many lines as it likes."""
    rows: dict[int, list[str]] = {}
    row: list[str] = []
    lines, begun = body.split("\n"), first_line
    for line, text in enumerate(lines, first_line):
        words = (text.replace(",", " ") if by_commas else text).replace(";", " ").split()
        if words and not row and len(rows) == plot.points and not words[0].isdecimal():
            source.cut_short(f"{_SURPLUS} (line {line})")
            break
        if words and not row:
            begun = line
        row += words
        if row and (row[0] != str(len(rows)) or len(row) > plot.width + 1):
            raise Refused(_DAMAGED.format(f"line {line} does not fit point {len(rows)}"))
        if len(row) == plot.width + 1:
            rows[line if line == first_line + len(lines) - 1 else begun], row = row[1:], []
    check_ending(source, rows, first_line + len(lines) - 1)
    source.expect_rows(len(rows), max(plot.points, len(rows) + bool(row)))
    return columns_of(source, rows, plot.width)


def _unpacked(plot: _Plot, content: memoryview, reading: Reading) -> tuple[Floats, int]:
    """A row for each number of a point, and how many bytes they took."""
    short = plot.is_from("ltspice") and not (plot.has("complex") or plot.has("double"))
    sizes = [8] + [4 if short else 8] * (plot.width - 1)
    points = min(plot.points, len(content) // sum(sizes))
    if points < plot.points and plot.has("fastaccess"):
        raise Refused(_DAMAGED.format("its last variables are missing"))
    reading.expect_rows(points, plot.points)
    check_size(len(plot.variables), points)
    offsets = np.cumsum([0, *sizes]).tolist()

    def unpack(order: str, count: int) -> Floats:
        values = np.empty((len(sizes), count))
        for place, size in enumerate(sizes if count else []):
            start, stride = offsets[place], offsets[-1]
            if plot.has("fastaccess"):  # One variable after another.
                part = place % 2 * size if plot.has("complex") else 0
                start, stride = (start - part) * points + part, size * (1 + plot.has("complex"))
            with np.errstate(invalid="ignore"):
                values[place] = np.ndarray(count, f"{order}f{size}", content, start, stride)
        return values

    def implausible(order: str) -> int:
        sample = np.abs(unpack(order, min(points, 200)))
        return int((~((sample == 0) | ((sample > 1e-40) & (sample < 1e40)))).sum())

    # No header states the order of the bytes, and Spectre's is not the others'.
    order = "<" if plot.is_from("ltspice") else min("<>", key=implausible)
    return unpack(order, points), plot.points * offsets[-1]


def _table(plots: list[tuple[_Plot, Floats]], reading: Reading) -> list[Column]:
    parts, labels = [], []
    for plot, values in plots:
        name = plot.settings["Plotname"]
        part = _part(plot, values)
        has_axis = not re.search("(?i)operating|sensitivity|pole|constants", name)
        found = (sweeps(part) if has_axis else [part]) if values.size else []
        in_steps = plot.has("stepped") or not plot.is_from("ltspice")
        if len(found) > 1 and not in_steps and part[0].name in ("time", "frequency"):
            raise Refused(_DAMAGED.format(f"its {part[0].name} goes backwards"))
        parts += found
        labels += [name] * len(found)
    return stacked(reading, parts, labels)


def _part(plot: _Plot, values: Floats) -> Part:
    part: Part = []
    place = 0
    for name, unit in plot.variables:
        is_axis = not place and (unit.symbol == "Hz" or plot.is_from("qspice"))
        if plot.has("complex") and not is_axis:
            part += polar(name, unit, values[place], values[place + 1])
        else:
            part.append(Column(name, unit, values[place]))
        place += 1 + (plot.has("complex") and not (is_axis and plot.is_from("qspice")))
    if "spectral" in plot.settings["Plotname"].lower():
        for column in part[1:]:
            column.unit = Unit("")  # It is called a voltage, and is a density.
    if plot.is_from("ltspice") and part[0].name == "time":
        # It marks compressed points with a minus sign, and counts from where it began to save.
        with np.errstate(all="ignore"):
            part[0].values = np.abs(part[0].values) + number(plot.settings.get("Offset", "0"))
    return part
