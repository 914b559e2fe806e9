"""Tables from scripts and spreadsheets, and PyMeasure's results, which add only comments."""

import re

from synbench.core.errors import Refused
from synbench.importing.columns import Column, read_columns, read_headings
from synbench.importing.sheet import NO_TABLE, Sheet, upright
from synbench.importing.source import Source


def read(source: Source) -> list[Column]:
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
    return list(read_columns(sheet, headings).values())


def read_named(source: Source) -> list[Column]:
    return list(named_columns(Sheet(source)).values())


def named_columns(sheet: Sheet) -> dict[int, Column]:
    """For the formats that always name their columns."""
    headings = read_headings(sheet)
    if not headings:
        raise Refused("the file is truncated, or its row of column names is lost. Export it again.")
    return read_columns(sheet, headings)
