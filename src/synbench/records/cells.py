"""A point's values as cells of `points.csv`, and back as they were written."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from synbench.core.estimate import Estimate
from synbench.core.readings import Reading
from synbench.records.files import inert

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = re.compile(r"(?!(?i:n/?a|nan|null|none|true|false|inf|infinity)$)[A-Za-z]([\w .:/-]*\w)?")
"""Text that no reader takes for a number, a truth value or a gap. Other text is put in quotes."""
_FORMULA = re.compile(r"'*\s*[=+@-]")
_QUOTED = re.compile(rb'"((?:[^"]|"")*)"')
_MARK = "\x01"
# Unicode's pictures of control characters keep a row on one line.
_PICTURES = {code: 0x2400 + code for code in range(32) if chr(code) != "\t"}
_CONTROLS = {picture: code for code, picture in _PICTURES.items()}


def header_of(columns: Sequence[str]) -> bytes:
    names = (inert(" ".join(name.splitlines())) for name in columns)
    cells = (_quoted(name) if "," in name or '"' in name else name for name in names)
    return f"{','.join(cells)}\n".encode()


def cell(value: object) -> str:
    if isinstance(value, float):
        return str(value) if value == value else ""
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, Reading | Estimate):
        raise TypeError(f"a point holds numbers and text. Add the .value of {value!r}")
    text = "" if value is None or value != value else str(value)
    return _text_cell(text) if "," in text or '"' in text or "\n" in text else text


def parse_rows(rows: bytes, columns: Sequence[str]) -> "pd.DataFrame | None":
    """None if the header names other columns."""
    import pandas as pd

    header, _, body = rows.partition(b"\n")
    if list(pd.read_csv(io.BytesIO(header)).columns) != [inert(name) for name in columns]:
        return None
    # Before 3.1, pandas may miss the last bit unless asked. From then on, asking is deprecated.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    options: dict[str, Any] = {"float_precision": "round_trip"} if is_old else {}
    # pandas looks for numbers within quotes too, unless the text starts with something else.
    marked = _QUOTED.sub(lambda text: text[1] and b'"%b%b"' % (_MARK.encode(), text[1]), body)
    points: pd.DataFrame = pd.read_csv(
        io.BytesIO(header + b"\n" + marked),
        skip_blank_lines=len(columns) > 1,
        low_memory=False,
        **options,
    ).set_axis(list(columns), axis=1)
    if b'"' in body or b"'" in body:
        for name in points.select_dtypes(exclude=["number", "bool"]):
            points[name] = points[name].map(_value_of)
    return points


@lru_cache(maxsize=1024)
def _text_cell(text: str) -> str:
    if not text or _PLAIN.fullmatch(text):
        return text
    return _quoted("'" * bool(_FORMULA.match(text)) + text.translate(_PICTURES))


def _quoted(text: str) -> str:
    return '"{}"'.format(text.replace('"', '""'))


def _value_of(read: object) -> object:
    """Of a cell in a column that has text."""
    if not isinstance(read, str):
        return read
    if read in ("True", "False"):
        return read == "True"
    for number in (int, float):
        with suppress(ValueError):
            return number(read)
    text = read.removeprefix(_MARK).translate(_CONTROLS)
    return text.removeprefix("'") if _FORMULA.match(text) else text
