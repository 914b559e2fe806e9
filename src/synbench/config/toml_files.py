"""TOML files that people type, however their editor saved them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from synbench.core.errors import Refused
from synbench.core.schema import table_of
from synbench.core.text import read_text

LARGEST_FILE = 256 * 1024
DEEPEST_NESTING = 20

# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " "}
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, LARGEST_FILE)
    if re.search(
        rf"(?:[\[{{][^\]}}\[{{]*){{{DEEPEST_NESTING}}}|(?:\.[\w\"'-]+){{{DEEPEST_NESTING}}}", text
    ):
        raise Refused(f"{path}: nested more than {DEEPEST_NESTING} deep. Flatten it.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        text = re.sub(r"(?m)^```\w*\s*?$", "", text.translate(_TYPOGRAPHY))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise Refused(f"{path}: {_explain(error, text)}") from None


def check_format(content: object, known: int) -> None:
    """Before the keys are checked: a newer format has keys that this release does not know."""
    version = table_of(content).get("format", known)
    if str(version).strip() not in (str(known), f"{known}.0"):
        raise Refused(
            f"format {version!r:.20} is not one that this release reads. "
            f"Write format = {known}, or upgrade synbench if the file is newer."
        )


def _explain(error: Exception, text: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
    if not found:
        return f"not valid TOML: {error!s:.100}. Check that the file is whole."
    line = text.split("\n")[int(found[2]) - 1].strip()
    if "overwrite" in found[1] or "twice" in found[1] or "Duplicate" in found[1]:
        fix = "It is given twice: remove one."
    elif re.search(r"=\s*-?\d+,\d", line):
        fix = "Use a point for decimals."
    elif "\\" in line:
        fix = "Put text with a backslash in 'single quotes'."
    else:
        fix = 'Write key = value, with text and units in quotes: "2 V".'
    return f"line {found[2]}, {line[:60]!r}, is not valid TOML. {fix}"
