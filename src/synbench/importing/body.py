"""The rows of a sheet as arrays. pandas parses a chunk at a time; odd cells are read one by one."""

import io
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.importing.cells import Kind, is_comment, kind, looks_cut, tidy
from synbench.importing.sheet import (
    MOST_COLUMNS,
    NO_TABLE,
    SPACES,
    UNENDED,
    Sheet,
    split,
    trimmed,
)
from synbench.importing.stamps import Stamps

if TYPE_CHECKING:
    import pandas as pd

MOST_CELLS = 200_000_000
_CHUNK_CELLS = 400_000
_LONGEST_LINE = 2**20
_ENDING = 20_000


class _Watched(io.TextIOBase):
    """Hands pandas whole lines, after looking for the damage that pandas would pass over."""

    def __init__(self, stream: TextIO, sheet: Sheet) -> None:
        self._stream, self._sheet = stream, sheet
        self._recent = ""

    def read(self, size: int | None = -1, /) -> str:
        text = self._stream.read(2**18)
        rest = self._stream.readline(_LONGEST_LINE)
        text += rest
        if "\0" in text or len(rest) == _LONGEST_LINE:
            raise Refused("the file turns binary or damaged part of the way. Copy it again.")
        if text and not text.endswith("\n") and self._is_cut(self._recent + text[-_ENDING:]):
            text = text[: text.rfind("\n") + 1]
        self._recent = text[-_ENDING:]
        return text

    def _is_cut(self, ending: str) -> bool:
        *lines, final = ending.split("\n")
        whole = lines if len(ending) < _ENDING else lines[1:]
        *rows, last = (split(line, self._sheet.delimiter) for line in [*whole[-20:], final])
        rows = [row for row in rows if any(row)]
        if not any(last) or is_comment(final):
            return False
        # Only the header shows how wide a first row should be.
        header = [re.split("[,;\t]", line.strip()) for line in self._sheet.above[-1:]]
        short = len(last) < min((len(trimmed(row)) for row in rows or header), default=0)
        above = [row[len(last) - 1] for row in rows if len(row) >= len(last)]
        if short or (len(above) == len(rows) and all(above) and looks_cut(last[-1], above)):
            self._sheet.source.cut_short(f"it ends within a row, at {final[-30:]!r}")
            return True
        self._sheet.source.notes.append(UNENDED)
        return False


def read_body(sheet: Sheet, wanted: Mapping[int, Kind]) -> dict[int, NDArray[Any]]:
    """By place: floats for numbers and gaps, dates or times of day for stamps, and text."""
    # A bytearray grows in place. Joining the chunks at the end would need the memory twice.
    numbers = {place: bytearray() for place in wanted if wanted[place] in (Kind.NUMBER, Kind.GAP)}
    texts: dict[int, list[str]] = {place: [] for place in wanted if wanted[place] is Kind.TEXT}
    stamps = {place: Stamps(sheet.source) for place in wanted if wanted[place] is Kind.STAMP}
    rows = 0
    for chunk in _chunks(sheet, wanted):
        rows += len(chunk)
        if rows * len(wanted) > MOST_CELLS:
            raise Refused(f"the table has more than {MOST_CELLS:,} cells. Export a shorter record.")
        for place, expected in wanted.items():
            if expected is Kind.STAMP:
                stamps[place].add(_texts(chunk[place]))
            elif expected is Kind.TEXT:
                texts[place] += _texts(chunk[place]).tolist()
            else:
                values = _numbers(sheet, chunk[place], strict=expected is Kind.NUMBER)
                numbers[place] += np.ascontiguousarray(values).data
    if not rows:
        raise Refused(NO_TABLE)
    return {
        **{place: np.frombuffer(values) for place, values in numbers.items()},
        **{place: np.array(cells, dtype=object) for place, cells in texts.items()},
        **{place: column.result() for place, column in stamps.items()},
    }


def _chunks(sheet: Sheet, wanted: Mapping[int, Kind]) -> Iterator["pd.DataFrame"]:
    """Frames without empty lines and comments, indexed by line number."""
    import pandas as pd

    # The spare column catches a row that is too long, and a stray delimiter.
    header = [len(split(line, sheet.delimiter)) for line in sheet.above[-2:]]
    spare = max(len(sheet.kinds), max(wanted) + 1, *(min(n, MOST_COLUMNS) for n in header))
    texts = {place for place in wanted if wanted[place] in (Kind.STAMP, Kind.TEXT)}
    with sheet.source.open() as stream:
        for _ in range(sheet.start):
            stream.readline()
        try:
            with pd.read_csv(
                _Watched(stream, sheet),
                sep=r"\s+" if sheet.delimiter == SPACES else sheet.delimiter,
                decimal="." if sheet.decimal == sheet.delimiter else sheet.decimal,
                header=None,
                names=range(spare + 1),
                dtype=dict.fromkeys(texts | _many_zeros(sheet), object),
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=_CHUNK_CELLS // (spare + 1),
                low_memory=False,
            ) as chunks:
                for chunk in chunks:
                    chunk.index += sheet.start + 1
                    yield _without_remarks(chunk, max(len(sheet.kinds), max(wanted) + 1))
        except (pd.errors.ParserError, pd.errors.EmptyDataError, OverflowError) as error:
            if line := re.search(r"fields in line (\d+)", str(error)):
                raise _too_long(int(line[1]) + sheet.start) from None
            raise Refused(
                "a quotation mark is never closed, or a row is damaged. Export the file again."
            ) from None


def _many_zeros(sheet: Sheet) -> set[int]:
    """Older versions of pandas count leading zeros among their 17 digits, and drop the rest."""
    long = re.compile(r"[+-]?0*[.,]0{8}[0-9]{9}")
    return {place for row in sheet.sample for place, cell in enumerate(row) if long.match(cell)}


def _without_remarks(chunk: "pd.DataFrame", width: int) -> "pd.DataFrame":
    first = chunk[0]
    if first.dtype.kind not in "fi" or first.hasnans:
        texts = _texts(first)
        empty = (texts == "") & chunk.iloc[:, 1:].isna().all(axis=1)
        chunk = chunk[~(empty | texts.map(is_comment).astype(bool))]
    for spare in range(width, chunk.shape[1]):
        if chunk[spare].count() and (extra := _texts(chunk[spare]) != "").any():
            raise _too_long(int(str(extra.idxmax())))
    return chunk


def _too_long(line: int) -> Refused:
    return Refused(f"line {line} has more cells than the other rows. Correct it, or remove it.")


def _texts(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    import pandas as pd

    codes, distinct = cells.factorize()
    texts = np.array([*(tidy(str(cell)) for cell in distinct.tolist()), ""], dtype=object)
    return pd.Series(texts[codes], index=cells.index, dtype=object)


def _numbers(sheet: Sheet, cells: "pd.Series[Any]", strict: bool) -> Floats:
    if cells.dtype.kind in "fiu":
        return cells.to_numpy(dtype=float)
    codes, distinct = _texts(cells).factorize()
    values, place = np.full(len(distinct), np.nan), int(str(cells.name))
    decimal = sheet.decimal_in(place)
    for code, cell in enumerate(map(str, distinct.tolist())):
        try:
            if strict or kind(cell) is Kind.NUMBER:
                values[code] = sheet.number(cell, decimal)
        except Refused as refusal:
            line = cells.index[int(np.argmax(codes == code))]
            raise Refused(f"line {line}, column {place + 1}: {refusal}") from None
    return values.take(codes)
