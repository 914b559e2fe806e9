"""TOML files that people type, however their editor saved them."""

import codecs
import json
import re
import tomllib
import unicodedata
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from synbench.core.errors import Refused, located, unknown
from synbench.core.quantities import parse_quantity

LARGEST_FILE = 256 * 1024
DEEPEST_NESTING = 20

# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-", "\xa0": " ", "\u202f": " "}
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise Refused(f"{path}: {error.strerror}. Check the path.") from None
    if len(raw) > LARGEST_FILE:
        raise Refused(
            f"{path}: larger than {LARGEST_FILE // 1024} kB. Check that it is the right file."
        )
    text = re.sub("\r+\n?", "\n", _decode(raw))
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


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        return (
            "{ "
            + ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items())
            + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def table_of(
    value: object, keys: Collection[str] | None = None, required: Collection[str] = ()
) -> dict[str, Any]:
    """A table with its keys in lower case. Only `keys` may appear, where they are given."""
    if not isinstance(value, Mapping):
        raise Refused(
            f"{value!r:.60} is not a table. Write it as {{ key = value }} or a [section]."
        )
    table: dict[str, Any] = {}
    for typed, item in value.items():
        key = typed.strip().lower()
        if keys is not None and key not in keys:
            raise unknown("key", key, keys)
        if key in table:
            raise Refused(f"{key!r} is given twice. Remove one.")
        table[key] = item
    for key in required:
        if key not in table:
            raise Refused(f"{key!r} is missing. Add it.")
    return table


def text_of(value: object) -> str:
    """A name or label. A bare whole number counts, as in `die = 17`."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise Refused(f"{value!r:.60} is not text. Put it in quotes.")
    text = unicodedata.normalize("NFC", re.sub("[\xa0\u202f]", " ", str(value))).strip()
    if len(text) > 200 or not text.replace("\u200d", "").isprintable():  # That one joins emoji.
        raise Refused(f"{text[:40]!r} is too long, or has control characters. Retype it.")
    return text


def name_of(value: object) -> str:
    name = text_of(value).lower()
    if not re.fullmatch(r"[a-z0-9_-]{1,40}", name):
        raise Refused(f"{name!r} is not a name. Use letters, digits, '-' and '_' only.")
    return name


def flag_of(value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise Refused(f"{value!r:.40} is neither true nor false. Write one of them.")
    return str(value).lower() == "true"


def list_of(value: object) -> list[Any]:
    """One item need not stand in brackets."""
    return list(value) if isinstance(value, list | tuple) else [value]


def number_in(
    table: Mapping[str, Any], key: str, unit: str, low: float, high: float
) -> float | None:
    """None if the key is not there."""
    if key not in table:
        return None
    with located(key):
        value = parse_quantity(table[key], unit)
        if not low <= value <= high:
            raise Refused(f"{table[key]!r} is out of range. Choose from {low:g} to {high:g}.")
    return value


def check_format(content: object, known: int) -> None:
    """Before the keys are checked: a newer format has keys that this release does not know."""
    version = table_of(content).get("format", known)
    if str(version).strip() not in (str(known), f"{known}.0"):
        raise Refused(
            f"format {version!r:.20} is not one that this release reads. "
            f"Write format = {known}, or upgrade synbench if the file is newer."
        )


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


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
