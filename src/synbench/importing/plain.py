"""Tables from scripts and spreadsheets, and PyMeasure's results, which add only comments."""

import re
from itertools import pairwise

from synbench.core.errors import Refused
from synbench.importing.cells import Kind
from synbench.importing.columns import Column, read_columns, read_headings
from synbench.importing.footer import without_footer
from synbench.importing.sheet import NO_TABLE, Sheet, trimmed, upright
from synbench.importing.source import Source

_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)? ?[^\W\d_]{0,4}[°%]?"
_DRESSED = re.compile(
    rf"(?:[\w.]*[(\[{{]+ ?|[<>~] ?)?{_NUMBER}(?: ?[-+,;/ ±∠] ?{_NUMBER}){{0,3}}[)\]}}]*"
    r"|0x[0-9a-f]+",
    re.I,
)
"""Numbers that a cell holds in some other way: `5 mA`, `1.2k`, `(3dB,40°)`, `1+2j`."""


def read(source: Source) -> list[Column]:
    if not source.is_long:
        return _read(without_footer(source))
    try:
        return _read(source)
    except Refused:
        # To look at the end of every long file would cost each a second reading.
        source.notes.clear()
        if not source.fits_whole() or (shorter := without_footer(source)) is source:
            raise
    return _read(shorter)


def _read(source: Source) -> list[Column]:
    sheet = Sheet(upright(source))
    headings = read_headings(sheet)
    if not headings and len(sheet.sample) < 2:
        raise Refused(NO_TABLE)
    if not headings and sheet.delimiter == "," and not source.choices.decimal:
        lines = [",".join(row) for row in sheet.sample]
        if all(re.fullmatch(r"[+-]?\d+(?:,\d+(?:[eE][+-]?\d+)?)?", line) for line in lines):
            raise Refused(
                f"{max(lines, key=len)[:40]!r} could be one number or two. "
                "Name the decimal mark: --decimal , for one, or --decimal . for two."
            )
    _check_understood(sheet, [name for name, _ in headings])
    columns = list(read_columns(sheet, headings).values())
    for place, found in enumerate(sheet.kinds):
        cells = [row[place] for row in sheet.sample if place < len(row) and row[place]]
        dressed = [cell for cell in cells if len(cell) < 80 and _DRESSED.fullmatch(cell)]
        skipped = place + 1 in source.choices.skip
        if found is Kind.TEXT and not skipped and 2 * len(dressed) > len(cells):
            raise Refused(
                f"column {place + 1} holds numbers in a form that is not known, like "
                f"{dressed[0]!r}. Export plain numbers, or leave it out with --skip {place + 1}."
            )
    return columns


def _check_understood(sheet: Sheet, names: list[str]) -> None:
    widths = [len(row) for row in sheet.sample]
    changes = sum(one != other for one, other in pairwise(widths))
    if not names and changes > max(2, len(widths) // 3):
        raise Refused(
            f"the rows have from {min(widths)} to {max(widths)} cells, and no names tell which is "
            "which: the layout is not known. Export a table with one row for each point."
        )
    if len(trimmed(names)) > max(widths):
        counts = f"header names {len(trimmed(names))} columns and the rows have {max(widths)}"
        if any(name.count("(") != name.count(")") for name in names):
            raise Refused(f"the {counts}. Put the names that hold a delimiter in quotes.")
        sheet.source.notes.append(f"The {counts}: check that the names fit.")


def read_named(source: Source) -> list[Column]:
    return list(named_columns(Sheet(source)).values())


def named_columns(sheet: Sheet) -> dict[int, Column]:
    """For the formats that always name their columns."""
    headings = read_headings(sheet)
    if not headings:
        raise Refused("the file is truncated, or its row of column names is lost. Export it again.")
    return read_columns(sheet, headings)
