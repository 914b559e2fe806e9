"""SPICE files to one flat list of cards, with no command among them.

A netlist is a program: ngspice runs what stands in `.control` blocks and `*#` comments. So it is
never given a file, only cards that were read here, and that are on a list.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from synbench.core.errors import Refused, unknown
from synbench.core.inputs import note_input
from synbench.core.text import encoding_of

LARGEST_FILE = 64 * 2**20
DEEPEST_INCLUDE = 20
MOST_FILES = 5000

_KEPT = {
    *(".subckt", ".ends", ".model", ".param", ".func", ".global", ".option", ".ic", ".nodeset"),
    *(".if", ".elseif", ".else", ".endif"),
    ".connect",  # Only to be refused: left out, it would make another circuit.
}
_SPELLINGS = {
    ".opt": ".option",
    ".inc": ".include",
    ".lib": ".lib",
    ".param": ".param",
    ".macro": ".subckt",
    ".eom": ".ends",
}
"""By how a card begins: ngspice takes `.incl` for `.include`."""
_USUAL_CORNERS = ("tt", "typical", "typ", "tm", "nom")
_COMMENT = re.compile(r"""("[^"]*")|;.*|(?:^|\s)(?:\$(?![\w{:]*[/}])|//).*""")
_WORD = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|(\S+))""")
# xschem writes the cell at the top with these two lines as comments.
_XSCHEM_TOP = re.compile(r"\*\*\.(?:subckt|ends)\b", re.IGNORECASE)


class Card(NamedTuple):
    kind: str
    """Like `.model`, or the first letter of an element."""
    text: str
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


@dataclass(frozen=True)
class _File:
    cards: list[Card]
    """Those outside of any section."""
    sections: dict[str, list[Card]]


class Flattener:
    """`corner` is taken from each library that has it, in place of the section that is named."""

    def __init__(
        self, corner: str | None = None, search: Sequence[str] = (), skips_missing: bool = False
    ) -> None:
        self._corner, self._search, self._skips_missing = corner, search, skips_missing
        self._corners: dict[str, None] = {}
        self._taken = 0

    def cards(self, files: Sequence[str]) -> list[Card]:
        cards = [card for name in files for card in self._whole(Path(name), (), False)]
        if self._corner and self._corner not in self._corners:
            raise unknown("corner", self._corner, self._corners, Path(files[0]).name)
        return cards

    def _whole(self, path: Path, within: tuple[object, ...], in_library: bool) -> Iterator[Card]:
        file = _read(path)
        if file.sections:
            usual = [name for name in _USUAL_CORNERS if name in file.sections]
            section = self._section(file, usual[0] if usual else next(iter(file.sections)))
            yield from self._flat(file.sections[section], (*within, (path, section)), True)
        yield from self._flat(file.cards, (*within, (path, None)), in_library)

    def _section(self, file: _File, named: str) -> str:
        self._corners |= dict.fromkeys(file.sections)
        return self._corner if self._corner and self._corner in file.sections else named

    def _flat(
        self, cards: list[Card], within: tuple[object, ...], in_library: bool
    ) -> Iterator[Card]:
        for card in cards:
            if card.kind not in (".include", ".lib"):
                yield card
                continue
            words = _words(card)
            if (path := self._find(words[0] if words else "", card)) is None:
                continue
            section = words[1].lower() if card.kind == ".lib" and len(words) > 1 else None
            self._taken += 1
            if (path, section) in within or len(within) > DEEPEST_INCLUDE:
                raise Refused(
                    f"{card.place}: {path.name} includes itself, or includes are nested more than "
                    f"{DEEPEST_INCLUDE} deep. Remove this line."
                )
            if self._taken > MOST_FILES:
                raise Refused(f"{card.place}: over {MOST_FILES} files are included. Include fewer.")
            if section is None:
                yield from self._whole(path, within, in_library)
                continue
            file = _read(path)
            section = section if in_library else self._section(file, section)
            if section not in file.sections:
                raise unknown(f"section of {path.name},", section, file.sections, card.place)
            yield from self._flat(file.sections[section], (*within, (path, section)), True)

    def _find(self, name: str, card: Card) -> Path | None:
        plain = os.path.expanduser(os.path.expandvars(name)).replace("\\", "/")  # noqa: PTH111
        parts = [part for part in PurePosixPath(plain).parts if part != "/"]
        tails = (Path(top, *parts[n:]) for n in range(len(parts)) for top in self._search)
        for path in (Path(card.file).parent / plain, *tails):
            if os.path.isfile(path):  # noqa: PTH113 (it raises nothing, however odd the name)
                return Path(os.path.realpath(path))
        if self._skips_missing:
            return None
        raise Refused(
            f"{card.place}: the included file {name[:200]!r} is missing. Correct the path, or name "
            'the folder that has it in the chip file: search = ["FOLDER"] under [netlist].'
        )


def _words(card: Card) -> list[str]:
    return ["".join(groups) for groups in _WORD.findall(card.text)][1:]


def _read(path: Path) -> _File:
    note_input(path)
    try:
        status = path.stat()
        if not path.is_file() or status.st_size > LARGEST_FILE:
            raise Refused(
                f"{path}: not a file of at most {LARGEST_FILE // 2**20} MB. Check the path."
            )
        return _parsed(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise Refused(f"{path}: {error.strerror}. Check the path.") from None


@lru_cache(maxsize=512)
def _parsed(path: Path, changed: int, size: int) -> _File:
    """Kept until the file changes, since each die of a lot needs the same library."""
    raw = path.read_bytes()
    file = _File([], {})
    into = file.cards
    for card in _cards(raw.decode(encoding_of(raw), "replace"), str(path)):
        words = _words(card) if card.kind == ".lib" else []
        if len(words) == 1 and not re.search(r"[./\\]", words[0]):
            into = file.sections.setdefault(words[0].lower(), [])
        elif card.kind == ".endl":
            into = file.cards
        elif card.kind in (".include", ".lib"):
            into.append(card)
        elif card.kind in _KEPT or card.kind[0] != ".":
            into.append(card._replace(text=_plain(card.text)))
    return file


def _cards(text: str, file: str) -> Iterator[Card]:
    for number, pieces in _joined(text):
        line = " ".join(pieces)
        if word := re.match(r"(?:\*\*)?\.[A-Za-z_]+", line):
            kind = word[0].lower()
            kind = next(
                (full for start, full in _SPELLINGS.items() if kind.startswith(start)), kind
            )
            yield Card(kind, f"{kind} {line[word.end() :].strip()}".strip(), file, number)
        elif line[0].isascii() and line[0].isalpha():
            yield Card(line[0].lower(), line, file, number)


def _joined(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each card's first line number and its lines, without comments and `.control` blocks."""
    first, in_control, goes_on = 0, False, False
    pieces: list[str] = []
    for number, line in enumerate(re.split(r"\r*\n|\r", text.lstrip("\ufeff")), 1):
        line = line.strip()
        if line.startswith(".") and line.lower().startswith((".control", ".endc")):
            in_control = line.lower().startswith(".control")
            continue
        if line.startswith("*+") and pieces and _XSCHEM_TOP.match(pieces[0]) and goes_on:
            line = line[1:]
        elif in_control or (line.startswith("*") and not _XSCHEM_TOP.match(line)):
            goes_on = False
            continue
        if ";" in line or "$" in line or "//" in line:
            line = _COMMENT.sub(lambda found: found[1] or "", line).strip()
        if pieces and pieces[-1].endswith("\\\\"):
            pieces[-1:] = pieces[-1].rstrip("\\"), line.removeprefix("+")
        elif line.startswith("+"):
            pieces += [line[1:]] if pieces else []
        elif line:
            if pieces:
                yield first, pieces
            first, pieces, goes_on = number, [line], True
    if pieces:
        yield first, pieces


def _plain(text: str) -> str:
    """In lower-case ASCII, with nothing in it that could end a line or join two."""
    text = " ".join(text.lower().split())
    if not (text.isascii() and text.isprintable()):
        text = text.translate(str.maketrans("µμ−", "uu-"))
        text = re.sub(r"[^ -~]", lambda odd: f"_{ord(odd[0]):x}", text)
    return text.replace("\\", "_")
