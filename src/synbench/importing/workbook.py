"""Workbooks: each sheet is read as the text that it would be saved as, and becomes a block."""

import io
import json
import subprocess
import sys
from pathlib import Path

from synbench.core.errors import Refused, located, unknown
from synbench.importing.columns import Column
from synbench.importing.libraries import damaged, require
from synbench.importing.parts import stacked
from synbench.importing.sheet import NO_TABLE, split
from synbench.importing.source import LARGEST_WHOLE, Reading, Source
from synbench.importing.text_formats import read_text

WORKBOOK = "workbook"

_LONGEST_WAIT = 120
_MOST_SETTINGS = 200


def read(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    sheets, chosen = _sheets(path), reading.choices.sheet
    if chosen is not None:
        if chosen not in sheets:
            raise unknown("sheet", chosen, sheets)
        sheets = {chosen: sheets[chosen]}
    parts = {}
    for name, text in sheets.items():
        if not text.strip():
            continue
        # The settings of a Keithley 4200 have rows of numbers, but are no measurement.
        is_settings = name.lower() == "settings" and chosen is None
        with located(f"sheet {name[:40]!r}"):
            part = [] if is_settings else _table(text, reading, len(sheets) == 1)
        if part:
            parts[name] = part
        else:
            reading.notes.append(f"Took the sheet {name[:40]!r} for settings.")
            for key, *cells in (split(line, "\t") for line in text.split("\n")[:_MOST_SETTINGS]):
                if value := ", ".join(filter(None, cells)):
                    reading.metadata.setdefault(key[:200], value[:200])
    reading.notes[:] = dict.fromkeys(reading.notes)
    return WORKBOOK, stacked(reading, list(parts.values()), list(parts))


def _table(text: str, reading: Reading, alone: bool) -> list[Column]:
    source = Source(reading.choices, [], reading.metadata, open=lambda: io.StringIO(text))
    try:
        columns = read_text(source)[1]
    except Refused as refusal:
        if alone:
            raise
        if str(refusal) == NO_TABLE and len(source.lines) < _MOST_SETTINGS:
            return []
        raise Refused(f"{refusal} Or choose another sheet with --sheet.") from None
    reading.notes += source.notes
    return columns


def _sheets(path: Path) -> dict[str, str]:
    """A damaged workbook can make the library abort its process, so it gets one of its own."""
    require("python_calamine", "a workbook")
    script = Path(__file__).with_name("workbook_process.py")
    command = [sys.executable, "-P", str(script), str(path), str(LARGEST_WHOLE)]
    try:
        done = subprocess.run(command, capture_output=True, timeout=_LONGEST_WAIT, check=False)
    except subprocess.TimeoutExpired:
        raise damaged("a workbook", f"it did not open in {_LONGEST_WAIT} s") from None
    if done.returncode:
        raise damaged("a workbook", "its sheets would not fit in memory")
    answer: dict[str, str] | str = json.loads(done.stdout)
    if isinstance(answer, str):
        raise damaged("a workbook", answer)
    return answer
