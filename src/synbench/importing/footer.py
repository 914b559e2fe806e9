"""Settings that stand below a table's rows."""

import re

from synbench.importing.cells import Kind, is_comment, kind, tidy
from synbench.importing.source import Source

_MOST_LINES = 200
_EMPTY = ' \t,;|"\x1a\xa0'
_SETTING = re.compile(r"([^=:]{1,100})[=:](.*)")
_ROW = re.compile(r"([^,;\t|]*)(.*)")


def without_footer(source: Source) -> Source:
    """Each line of a footer starts with a word. It follows an empty line, or has `=` or `:`.

    A word in place of a number in the last rows is therefore still a damaged row.
    """
    lines = source.whole().split("\n")
    end = len(lines)
    while end > max(0, len(lines) - _MOST_LINES) and _lead(lines[end - 1]) in (None, Kind.TEXT):
        end -= 1
    footer = [line.strip(_EMPTY) for line in lines[end:] if _lead(line)]
    rows = [_lead(line) for line in lines[max(0, end - 2) : end]]
    if not footer or len(rows) < 2 or Kind.TEXT in rows or None in rows:
        return source
    if lines[end].strip(_EMPTY) and not _SETTING.fullmatch(footer[0]):
        return source
    names = []
    for line in footer:
        if match := _SETTING.fullmatch(line) or _ROW.fullmatch(line):
            names.append(match[1].strip(_EMPTY)[:200])
            source.metadata.setdefault(names[-1], match[2].strip(_EMPTY)[:200])
    source.notes.append(f"Took the lines below the rows for settings: {', '.join(names)[:200]}.")
    return source.rewritten("\n".join(lines[:end]) + "\n")


def _lead(line: str) -> Kind | None:
    """What a line starts with, unless it is empty or a comment."""
    if not line.strip(_EMPTY) or is_comment(line):
        return None
    word = tidy(re.split(r'[\s,;|"]', line.strip(_EMPTY), maxsplit=1)[0])
    # A row whose label is missing or damaged is no setting.
    return Kind.NUMBER if re.match(r"[-+.]*\d", word) else kind(word)
