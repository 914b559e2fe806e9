"""LabVIEW's TDMS, through npTDMS: groups of channels, which may each state a time base."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.columns import Column, heading_with
from synbench.importing.libraries import parsing
from synbench.importing.parts import Part, check_size, stacked
from synbench.importing.source import Reading
from synbench.importing.stamps import seconds
from synbench.importing.table import TIME
from synbench.importing.units import Unit, parse_unit


class _Bounded(io.BufferedReader):
    """Reserves no more memory for a damaged length than the file could fill."""

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > io.DEFAULT_BUFFER_SIZE:
            size = min(size, os.fstat(self.fileno()).st_size)
        return super().read(size)


def read(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    with (
        parsing("nptdms", "a TDMS file"),
        _warnings() as warned,
        _Bounded(io.FileIO(path)) as stream,
    ):
        from nptdms import TdmsFile  # type: ignore[import-untyped]

        if stream.read(4) == b"TDSh":
            raise Refused("this is the index of a TDMS file. Name the .tdms file itself.")
        stream.seek(0)
        # From a stream, so that no index beside the file is trusted in its place.
        found = TdmsFile.open(stream)
        lengths = [len(channel) for group in found.groups() for channel in group.channels()]
        if sum(lengths) > 8 * path.stat().st_size:
            raise ValueError("it announces more values than it can hold")
        check_size(1, sum(lengths))
        for name, value in found.properties.items():
            reading.metadata[name[:200]] = str(value)[:200]
        parts = [(g.name, part) for g in found.groups() for part in _parts(g, reading)]
        if found.file_status.incomplete_final_segment or "segment" in warned.getvalue():
            reading.cut_short("its last segment is not whole")
        return "labview-tdms", stacked(reading, [p for _, p in parts], [name for name, _ in parts])


@contextmanager
def _warnings() -> Iterator[io.StringIO]:
    """npTDMS tells of a damaged ending only in its log."""
    from nptdms.log import log_manager  # type: ignore[import-untyped]

    caught = io.StringIO()
    usual = log_manager.console_handler.stream
    log_manager.console_handler.stream = caught
    try:
        yield caught
    finally:
        log_manager.console_handler.stream = usual


def _parts(group: Any, reading: Reading) -> list[Part]:
    """Channels share a part if they agree in their length and their time base."""
    parts: dict[tuple[Any, ...], Part] = {}
    for channel in filter(len, group.channels()):
        values, stated = channel[:], channel.properties
        if values.dtype.kind == "M":
            column = Column(TIME, Unit("s"), seconds(values))
            reading.notes.append(f"Time counts from the first row, {values[0]}.")
        elif values.dtype.kind in "biuf":
            heading = heading_with(channel.name, str(stated.get("unit_string", "")))
            column = Column(*heading, values.astype(float))
        else:
            reading.notes.append(f"Left out {channel.name[:40]!r}, which holds no real numbers.")
            continue
        step, start = stated.get("wf_increment"), float(stated.get("wf_start_offset", 0))
        part = parts.setdefault((len(values), step, start), [])
        if step and not part:
            unit = parse_unit(str(stated.get("wf_xunit_string", "s")), "s") or Unit(
                "s", guessed=True
            )
            name = {"s": TIME, "Hz": "frequency"}.get(unit.symbol, "x")
            part.append(Column(name, unit, start + float(step) * np.arange(len(values))))
        part.append(column)
    return list(parts.values())
