"""IC-CAP measurement data: a header of inputs and outputs, then a block for each bias."""

import math
from dataclasses import dataclass, field

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.body import MOST_CELLS
from synbench.importing.cells import decimal_mark, number, tidy
from synbench.importing.columns import Column, numbered_blocks
from synbench.importing.sheet import MOST_COLUMNS, NO_TABLE
from synbench.importing.source import Source
from synbench.importing.units import Unit

_MODES = {"V": "V", "I": "A", "C": "F", "G": "S", "R": "ohm", "F": "Hz", "T": "s"}


@dataclass
class _Block:
    biases: dict[str, float] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    rows: list[list[float]] = field(default_factory=list)


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.units: dict[str, Unit] = {}
        self.sweeps: list[float] = []
        self.blocks: list[_Block] = []
        self.open: _Block | None = None
        self._section = ""
        cells = " ".join(source.lines[:200]).split()
        self._decimal = source.choices.decimal or decimal_mark(cells)

    def take(self, words: list[str]) -> None:
        keyword = words[0].upper()
        if keyword == "BEGIN_DB" and not self.open:
            self.open = _Block()
        elif self.open is None:
            self._header(keyword, words)
        elif keyword == "END_DB":
            self.blocks.append(self.open)
            self.open = None
        elif keyword in ("ICCAP_VAR", "USER_VAR") and len(words) == 3:
            self.open.biases[words[1]] = self._number(words[2])
        elif keyword.startswith("#") and not self.open.names:
            self.open.names = " ".join(words)[1:].split()
        elif len(words) == len(self.open.names):
            self.open.rows.append([self._number(word) for word in words])
        else:
            raise Refused("the row does not fit its block: the file is truncated or damaged.")

    def _header(self, keyword: str, words: list[str]) -> None:
        if keyword.startswith(("ICCAP_", "USER_")) or keyword.endswith("_HEADER"):
            self._section = keyword
        elif self._section == "ICCAP_VALUES":
            self.source.metadata[words[0]] = " ".join(words[1:]).strip('"')
        elif self._section.endswith("PUTS") and len(words) > 1:
            if self._section.startswith("ICCAP") and words[1].upper() in _MODES:
                self.units[words[0]] = Unit(_MODES[words[1].upper()])
            # `LIN order start stop points step`, and `LIST order points values...`
            for sweep, offset in (("LIN", 4), ("LIST", 2)):
                if sweep in words[:-offset]:
                    self.sweeps.append(self._number(words[words.index(sweep) + offset]))
        elif self.blocks:
            raise Refused("this stands outside any block. Export the file again.")

    def _number(self, word: str) -> float:
        return number(tidy(word), self._decimal, self.source.choices.decimal is not None)


def read(source: Source) -> list[Column]:
    """All blocks, one after another, with each block's biases and number as further columns."""
    parser = _Parser(source)
    *lines, last = source.whole().split("\n")
    for index, line in enumerate([*lines, last if last.strip() == "END_DB" else ""], 1):
        words = line.split()
        try:
            if words and not words[0].startswith(("!", "```")):
                parser.take(words)
        except Refused as refusal:
            raise Refused(f"line {index}: {refusal}") from None
    if parser.open:
        source.cut_short("its last block has no END_DB")
        parser.blocks.append(parser.open)
    blocks = [block for block in parser.blocks if block.rows]
    if not blocks:
        raise Refused(NO_TABLE)
    lengths = [len(block.rows) for block in blocks]
    if not parser.open:
        source.expect_rows(sum(lengths), math.prod(parser.sweeps))
    names, biases = blocks[0].names, list(blocks[0].biases)
    if any(block.names != names or list(block.biases) != biases for block in blocks):
        raise Refused("the blocks differ in their columns or biases. Export the file again.")
    if len(names + biases) > MOST_COLUMNS or len(biases) * sum(lengths) > MOST_CELLS:
        raise Refused(
            f"a table may have {MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Export fewer."
        )
    swept = np.array([row for block in blocks for row in block.rows]).T.copy()
    held = [np.repeat([block.biases[name] for block in blocks], lengths) for name in biases]
    return [
        *(
            Column(name, parser.units.get(name), values)
            for name, values in zip(names + biases, [*swept, *held], strict=True)
        ),
        numbered_blocks(source, lengths),
    ]
