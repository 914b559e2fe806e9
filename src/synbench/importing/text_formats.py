"""The text formats, and how each is told from the others."""

import re
from collections.abc import Callable

from synbench.importing import (
    cadence,
    easyexpert,
    infiniium,
    keithley,
    keysight,
    labview,
    lecroy,
    ltspice,
    mdm,
    ngspice,
    plain,
    qcodes,
    rigol,
    saleae,
    siglent,
    spice_raw,
    tektronix,
)
from synbench.importing.columns import Column
from synbench.importing.sheet import unwrapped
from synbench.importing.source import Source

PLAIN = "table"

Reader = Callable[[Source], list[Column]]

# These are searched for in the first lines as they stand, but for quotes. They are tried first.
_LAYOUTS: tuple[tuple[str, str, Reader], ...] = (
    ("cadence-vcsv", r"^; *Version[,;\t] *1", cadence.read),
    ("spice-raw", r"^Plotname:.*\n(?:.*\n){0,5}No\. Variables:", spice_raw.read_text),
    ("ngspice", r"^Index[ ,;\t].*\n+-{20}", ngspice.read),
    ("ltspice", ltspice.SIGNATURE, ltspice.read),
    ("labview-lvm", r"^LabVIEW Measurement", labview.read),
    ("keysight-infiniium", r"^XInc:.*\n+XOrg:", infiniium.read),
)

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


def read_text(source: Source) -> tuple[str, list[Column]]:
    """The format's name, and the columns."""
    source = unwrapped(source)
    name, read = _detect(source)
    return name, read(source)


def _detect(source: Source) -> tuple[str, Reader]:
    starts = [line[:500].replace('"', "").rstrip() for line in source.lines[:200]]
    if qcodes.is_loop(source):
        return "qcodes", qcodes.read
    for name, signature, read in _LAYOUTS:
        if re.search(signature, "\n".join(starts), re.M):
            return name, read
    lines = [",".join(cell.strip() for cell in re.split("[,;\t]", line)) for line in starts]
    for name, signature, read in _FORMATS:
        if any(re.match(f",?(?:{signature})", line, re.I) for line in lines):
            return name, read
    return PLAIN, plain.read
