"""The formats, and the one function that reads them all."""

import re
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

from synbench.core.errors import Refused
from synbench.core.inputs import note_input
from synbench.importing import (
    easyexpert,
    keithley,
    keysight,
    lecroy,
    mdm,
    plain,
    rigol,
    saleae,
    siglent,
    tektronix,
)
from synbench.importing.columns import Column
from synbench.importing.finish import finish
from synbench.importing.sheet import unwrapped
from synbench.importing.source import Choices, Source, open_source
from synbench.importing.table import Table, printable

Reader = Callable[[Source], list[Column]]

# A signature is matched against the start of each line, with every delimiter made a comma and
# quotes removed. The first format that matches reads the file.
_FORMATS: tuple[tuple[str, str, Reader], ...] = (
    ("iccap-mdm", r"BEGIN_HEADER|BEGIN_DB|! ?VERSION ?=", mdm.read),
    ("keysight-easyexpert", r"SetupTitle,|DataName,", easyexpert.read),
    ("pymeasure", r"#Procedure:", plain.read_named),
    (
        "keithley-kickstart",
        r"\.Model,|.*\bSMU-?\d\S* (?:Time|Voltage|Current) ",
        keithley.read_kickstart,
    ),
    ("keithley-buffer", r"Append Mode,|Base Time|(?:.*,)?Reading,Unit\b", keithley.read_buffer),
    ("lecroy", r"LECROY|Segments,\d+,SegmentSize", lecroy.read),
    (
        "tektronix-tds",
        r"Record Length,[^,]+,(?:\d[^,]*,)?(?:Points)?,[-+.\d]",
        tektronix.read_side_by_side,
    ),
    (
        "siglent",
        r"(?:Record Length,[^,]*,,)?Source,(?:CH|C|MATH|F)\d?\b|.*CH\d,Source$"
        r"|Record Length,Analog:",
        siglent.read,
    ),
    ("tektronix", r"Model,[MDT][SPDB][OS]|Waveform Type,|Point Format,", tektronix.read_stacked),
    ("keysight", r"x-axis,", keysight.read),
    (
        "rigol",
        r"X?,(?:CH ?\d|MATH)|.*(?:,Start,Increment|Increment,Start,)"
        r"|.*,t0 ?=|Time\(s\),CH\d ?\(?[VA]",
        rigol.read,
    ),
    ("saleae", r"Time ?\[s\],[^][()]*$", saleae.read),
)


def read_file(
    path: str | PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    series: str | None = None,
    date_order: str | None = None,
    partial: bool = False,
) -> Table:
    """Read another program's file into a table in SI units. The format is detected.

    The options settle what a file leaves open:

    - `columns`: a heading for each column in the file's order, like `"Vg (V),I (nA)"`.
    - `decimal`: the decimal mark, `"."` or `","`.
    - `series`: whether a plain table has a series in each of its `"columns"` or `"rows"`.
    - `date_order`: `"dmy"` or `"mdy"`, for dates like 01/02/2026.
    - `partial`: take the whole rows of a truncated file.
    """
    for option, value, allowed in (
        ("--decimal", decimal, (".", ",")),
        ("--series", series, ("columns", "rows")),
        ("--date-order", date_order, ("dmy", "mdy")),
    ):
        if value is not None and value not in allowed:
            raise Refused(f"{option} takes {allowed[0]!r} or {allowed[1]!r}, not {value!r:.40}.")
    names = columns.split(",") if isinstance(columns, str) else columns or ()
    place = printable(str(path))
    note_input(Path(path))
    try:
        source = open_source(Path(path), Choices(decimal, series, date_order, partial))
        source = unwrapped(source)
        name, read = _detect(source)
        return finish(name, read(source), source, names)
    except OSError as error:
        raise Refused(f"{place}: cannot be read ({error.strerror}). Check the path.") from None
    except Refused as refusal:
        raise Refused(f"{place}: {printable(str(refusal))}") from None


def _detect(source: Source) -> tuple[str, Reader]:
    starts = (line[:500].replace('"', "").rstrip() for line in source.lines[:200])
    lines = [",".join(cell.strip() for cell in re.split("[,;\t]", line)) for line in starts]
    for name, signature, read in _FORMATS:
        if any(re.match(f",?(?:{signature})", line, re.I) for line in lines):
            return name, read
    return "table", plain.read
