"""Bytes to text, however an editor or an instrument saved them."""

import re
from pathlib import Path

from synbench.core.errors import Refused
from synbench.core.inputs import note_input

_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]


def encoding_of(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # The library ranks by likeness to prose, which would read the heading "R (MΩ)" as cp1252.
    # So no threshold rules an encoding out, and its ranking counts only for wide characters.
    matches = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=99, preemptive_behaviour=False)
    fitting = [match.encoding for match in matches] or ["utf_8"]
    encoding = fitting[0] if b"\0" in raw else min(fitting, key=_ENCODINGS.index)
    return "utf_8_sig" if encoding == "utf_8" else encoding


def read_text(path: Path, most_bytes: int) -> str:
    """A file that a person has typed or saved."""
    note_input(path)
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise Refused(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > most_bytes:
        raise Refused(
            f"{path}: larger than {most_bytes // 1024} kB. Check that it is the right file."
        )
    return re.sub("\r+\n?", "\n", raw.decode(encoding_of(raw), "replace"))
