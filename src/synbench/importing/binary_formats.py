"""The binary formats, told apart by their first bytes."""

import re
from collections.abc import Callable
from pathlib import Path

from synbench.importing import spice_raw, tdms, waveforms, workbook
from synbench.importing.columns import Column
from synbench.importing.source import Reading

Reader = Callable[[Path, Reading], tuple[str, list[Column]]]
"""Gives the format's name, and the columns."""

_SIGNATURES: tuple[tuple[bytes, Reader], ...] = (
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", workbook.read),
    (rb"TDS[mh].{0,3}\0", tdms.read),
    (rb"AG(?:01|03|10).{0,7}\0", waveforms.read_keysight),
    (rb":WFMP.{0,4000}?:CURVE? #", waveforms.read_isf),
    (rb".{0,50}WAVEDESC\0", waveforms.read_lecroy),
    (rb"RG0[13].{0,7}\0|[\xa1\xa5]\xa5[\0\x38\xa4]|\x01\xff\xff\xff|..:WFM#", waveforms.read_other),
)


def binary_reader(path: Path, start: bytes) -> Reader | None:
    for signature, read in _SIGNATURES:
        if re.match(signature, start, re.S):
            return read
    if spice_raw.is_binary(start):
        return spice_raw.read_binary
    # The files of Siglent and of Rigol's DHO have no signature.
    if path.suffix.lower() in (".bin", ".wfm") and b"\0\0\0" in start:
        return waveforms.read_other
    return None
