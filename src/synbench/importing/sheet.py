"""Where the numbers stand in a text: its delimiter, its decimal mark and its first row of data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from itertools import dropwhile, islice, takewhile

from synbench.core.errors import Refused
from synbench.importing.cells import (
    Kind,
    decimal_mark,
    is_comment,
    kind,
    looks_cut,
    number,
    tidy,
)
from synbench.importing.source import Source

MOST_COLUMNS = 1000
SPACES = " "
NO_TABLE = (
    "no table of numbers was found: the format is unknown, or the file ends before its data. "
    "Export it as CSV."
)

UNENDED = "The last line has no line end: check that it is whole."

Row = list[str]

_SAMPLE = 60
_HAS_NUMBER = re.compile(r"(?:^|[\s,;|\"])[-+−]?[.,]?\d")
_HAS_READING = re.compile(rf"{_HAS_NUMBER.pattern}|(?i:\b(?:nan|inf|overflow|ovfl|ovld|n/a))")
"""A row of failed readings is a row of data, and no header."""
_ONLY_NUMBERS = re.compile(r"[-+\d.,;|\seE\"]+")
_VALUES = (Kind.NUMBER, Kind.STAMP)


class Sheet:
    def __init__(self, source: Source) -> None:
        self.source = source
        lines = _join_quoted(source.lines)
        last = _last_rows(lines)
        self.delimiter = _delimiter(last, source.choices.decimal)
        rows = [split(line, self.delimiter) for line in last]
        if max(map(len, rows)) > MOST_COLUMNS:
            raise Refused(f"a table may have {MOST_COLUMNS:,} columns. Export fewer.")
        self.start = self._first_row(lines, rows)
        """How many lines stand above the data."""
        self.above = [line for line in lines[: self.start] if _has_content(line)]
        if sum(bool(_ONLY_NUMBERS.fullmatch(line)) for line in self.above) > 2:
            raise Refused(
                f"the rows change their form at line {self.start + 1}. Keep one table to a file."
            )
        body = [line for line in lines[self.start :] if _has_content(line) and not is_comment(line)]
        spread = body[:_SAMPLE] + body[_SAMPLE :: len(body) // _SAMPLE + 1]
        self.sample = [split(line, self.delimiter)[: MOST_COLUMNS + 1] for line in spread]
        self.kinds = _kinds(self.sample)
        self.width = _usual(len(row) for row in self.sample)
        cells = [cell for row in self.sample for cell in row]
        self.decimal = source.choices.decimal or decimal_mark(cells)

    def rows_above(self) -> list[Row]:
        return [split(line, self.delimiter) for line in self.above]

    def setting(self, name: str) -> Row:
        """The cells that follow a name above the data."""
        for row in self.rows_above():
            names = [cell.lower() for cell in row]
            if name.lower() in names:
                return row[names.index(name.lower()) + 1 :]
        return []

    def number(self, cell: str, decimal: str = "") -> float:
        chosen = self.source.choices.decimal
        return number(cell, chosen or decimal or self.decimal, certain=chosen is not None)

    def decimal_in(self, place: int) -> str:
        """A spreadsheet changes the mark only in the columns that it took for numbers."""
        return decimal_mark([row[place] for row in self.sample if place < len(row)], self.decimal)

    def count(self, name: str) -> float | None:
        """A setting that is a number, such as the length of the record."""
        cell = "".join(self.setting(name)[:1]).rpartition(":")[2]
        return self.number(cell) if kind(cell) is Kind.NUMBER else None

    def _first_row(self, lines: list[str], last: list[Row]) -> int:
        kinds = _kinds(last)
        needed = [place for place, found in enumerate(kinds) if found in _VALUES]
        width = _usual(len(trimmed(row)) for row in last)
        for index, line in enumerate(lines if needed else []):
            if is_comment(line) or not _HAS_READING.search(line):
                continue
            row = split(line, self.delimiter)
            if len(row) >= width and {*map(kind, row)} == {Kind.GAP}:
                return index
            found = {kind(row[place]) for place in needed if place < len(row)}
            # A short row of numbers alone is data with a gap, unless it is one number: a count.
            wide = len(row) >= width or (len(row) > 1 and Kind.TEXT not in map(kind, row))
            numbered = row == ["", *map(str, range(len(row) - 1))]  # pandas' unnamed columns
            if wide and Kind.TEXT not in found and found & set(_VALUES) and not numbered:
                return index
        raise Refused(NO_TABLE)


def split(line: str, delimiter: str) -> Row:
    if delimiter == SPACES:
        line = " ".join(line.split())
    if '"' not in line:
        return [tidy(cell) for cell in line.split(delimiter)]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        raise Refused(NO_TABLE) from None
    return [tidy(cell) for cell in row]


def trimmed(row: Row) -> Row:
    return list(dropwhile(lambda cell: not cell, reversed(row)))[::-1]


def unwrapped(source: Source) -> Source:
    """Undo a spreadsheet that took each line for one cell, and saved it in quotes."""
    last = next(line for line in reversed(source.lines) if line.strip()).rstrip("\t; ")
    if not _is_wrapped(last) or kind(last[1:-1]) is Kind.NUMBER:
        return source
    lines = [line.rstrip("\t; ") for line in source.whole().split("\n")]
    plain = (line[1:-1].replace('""', '"') if _is_wrapped(line) else line for line in lines)
    return source.rewritten("\n".join(plain))


def _is_wrapped(line: str) -> bool:
    return len(line) > 2 and line[0] == line[-1] == '"' and '"' not in line[1:-1].replace('""', "")


def upright(source: Source) -> Source:
    """The source itself or, if it holds a series per row, the same with a series per column."""
    filled = (line for line in source.lines if _has_content(line) and not is_comment(line))
    lines = list(islice(filter(_HAS_NUMBER.search, filled), _SAMPLE))
    choice = source.choices.series
    if choice == "columns" or not lines or (choice is None and len(lines) == _SAMPLE):
        return source
    delimiter = _delimiter([line[:2000] for line in lines[-3:]], source.choices.decimal)
    width = len(trimmed(split(lines[-1][:20_000], delimiter)))
    width = max(width, len(trimmed(split(lines[0][:20_000], delimiter))))
    if choice is None and (width < 8 or width <= 2 * len(lines)):
        return source

    text = source.whole()
    filled = (line for line in text.split("\n") if _has_content(line) and not is_comment(line))
    rows = [trimmed(split(line, delimiter)) for line in islice(filled, MOST_COLUMNS + 1)]
    titles = list(
        takewhile(
            lambda row: len(row) < min(3, width) and kind(row[0]) is Kind.TEXT, filter(None, rows)
        )
    )
    rows = [row for row in rows if row][len(titles) :]
    if not rows or any(Kind.TEXT in map(kind, row[1:4]) for row in rows):
        if choice is None:
            return source
        raise Refused("with --series rows, each row must be numbers, after an optional name.")
    if choice is None and len(rows) > _SAMPLE:
        return source
    lengths = [len(row) for row in rows]
    if min(lengths) < max(lengths):
        source.cut_short(f"its rows have from {min(lengths):,} to {max(lengths):,} values")
    elif not text.endswith("\n") and looks_cut(rows[-1][-1], rows[-1][-20:-1]):
        source.cut_short(f"it ends within the number {rows[-1].pop()[:40]!r}")
    elif not text.endswith("\n"):
        if len(rows) == 1 and text.endswith(delimiter):
            source.cut_short("its only row ends on a delimiter")
        source.notes.append(UNENDED)
    if choice is None:
        source.notes.append("Guessed that each row is a series. If not, use --series columns.")
    return source.rewritten("".join("\t".join(row) + "\n" for row in zip(*rows, strict=False)))


def _has_content(line: str) -> bool:
    return bool(line.strip(' \t,;|"\x1a\xa0'))


def _join_quoted(lines: list[str]) -> list[str]:
    """A cell with a line break in it, on one line. An empty line keeps the numbering."""
    lines = lines.copy()
    for index in range(len(lines) - 1):
        if '"' in lines[index] and lines[index].count('"') % 2 and lines[index + 1].count('"') % 2:
            lines[index : index + 2] = [f"{lines[index]} {lines[index + 1]}", ""]
    return lines


def _last_rows(lines: list[str]) -> list[str]:
    """Headers vary without end, so the layout is learnt from the bottom up."""
    upwards = (line for line in reversed(lines) if _has_content(line) and not is_comment(line))
    below_text = dropwhile(lambda line: not _HAS_NUMBER.search(line), upwards)
    rows = list(islice(takewhile(_HAS_NUMBER.search, below_text), _SAMPLE))
    if not rows:
        raise Refused(NO_TABLE)
    return rows


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The one that leaves the least text unexplained."""

    def unexplained(delimiter: str) -> int:
        cells = (cell for line in lines for cell in split(line, delimiter)[: MOST_COLUMNS + 1])
        return sum(len(cell) for cell in cells if kind(cell) is Kind.TEXT)

    def splits(delimiter: str) -> bool:
        if delimiter == decimal and '"' not in lines[0]:
            return False
        return 2 * sum(len(split(line, delimiter)) > 1 for line in lines) >= len(lines)

    best = min(filter(splits, "\t;|,"), key=unexplained, default=SPACES)
    if best in ",\t" and splits(SPACES) and not unexplained(SPACES):
        aligned = best == "\t" and len({line.rstrip().count("\t") for line in lines}) > 1
        even = len({len(line.split()) for line in lines}) == 1
        if unexplained(best) or (aligned and even):
            return SPACES
    return best


def _kinds(rows: list[Row]) -> list[Kind]:
    """What most cells of each column hold."""
    kinds = []
    for place in range(max(map(len, rows))):
        votes = Counter(kind(row[place]) for row in rows if place < len(row))
        best = max((Kind.NUMBER, Kind.STAMP, Kind.TEXT), key=votes.__getitem__)
        kinds.append(best if votes[best] else Kind.GAP)
    return kinds


def _usual(values: Iterable[int]) -> int:
    votes = Counter(values)
    return max(votes, key=lambda value: (votes[value], value))
