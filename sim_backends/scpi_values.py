"""The kinds of value that SCPI commands take, and how an instrument spells them in a reply."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar

from synbench.sim_backends.scpi_syntax import Argument, ScpiError

T = TypeVar("T")

INFINITY = 9.9e37
NOT_A_NUMBER = 9.91e37

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d+)?)\s*([A-Z]*)")
_UNIT = re.compile(r"([GKMUNP]?)(V|VPP|VRMS|A|S|HZ|OHM|DEG|)")
_MULTIPLIERS = {"G": 1e9, "K": 1e3, "": 1.0, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}
_LONGEST_TEXT = 255


@dataclass(frozen=True)
class Dialect:
    """What differs between makers."""

    real: str
    integer: str = "+d"
    booleans: tuple[str, str] = ("0", "1")
    takes_units: bool = True

    def spell(self, value: float, form: str = "") -> str:
        if not math.isfinite(value):
            value = NOT_A_NUMBER if math.isnan(value) else math.copysign(INFINITY, value)
        return format(value + 0.0, form or self.real)


def short_form(mnemonic: str) -> str:
    return "".join(letter for letter in mnemonic if not letter.islower())


def _text(argument: Argument) -> str:
    if isinstance(argument, bytes):
        raise ScpiError(-104)
    if len(argument) > _LONGEST_TEXT:
        raise ScpiError(-223)
    return argument


class Kind(ABC, Generic[T]):
    """`part` is the instrument or channel that is being addressed."""

    @abstractmethod
    def parse(self, argument: Argument, part: Any) -> T: ...

    def spell(self, value: T, dialect: Dialect) -> str:
        return str(value)


@dataclass(frozen=True)
class Number(Kind[float]):
    """An argument from `low` to `high`. A limit may be a function of the instrument."""

    low: float | Callable[[Any], float] = -INFINITY
    high: float | Callable[[Any], float] = INFINITY
    whole: bool = False
    clamps: bool = False
    """Out of range, take the nearest limit as well as reporting it."""
    infinite: bool = False
    form: str = ""

    def parse(self, argument: Argument, part: Any) -> float:
        text = _text(argument).upper()
        low = self.low(part) if callable(self.low) else self.low
        high = self.high(part) if callable(self.high) else self.high
        if text in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return low if text[1] == "I" else high
        value = math.inf if text in ("INF", "INFINITY", "INFINITE") else _number(text, part.dialect)
        if self.infinite and value >= INFINITY:
            return math.inf
        if self.whole and math.isfinite(value):
            value = float(round(value))
        # A limit that is itself computed, and then sent back in decimal, must still fit.
        if not low - abs(low) * 1e-9 <= value <= high + abs(high) * 1e-9:
            if not self.clamps:
                raise ScpiError(-222)
            side = "lower" if value < low else "upper"
            part.report(ScpiError(-222, f"value clipped to {side} limit"))
        return min(max(value, low), high)

    def spell(self, value: float, dialect: Dialect) -> str:
        if self.whole and math.isfinite(value) and not self.form:
            return format(int(value), dialect.integer)
        return dialect.spell(value, self.form)


def _number(text: str, dialect: Dialect) -> float:
    found = _NUMBER.fullmatch(text)
    if not found:
        raise ScpiError(-104)
    if not found[2]:
        return float(found[1])
    unit = _UNIT.fullmatch(found[2])
    if not unit or not dialect.takes_units:
        raise ScpiError(-131)
    return float(found[1]) * (1e6 if found[2] in ("MHZ", "MOHM") else _MULTIPLIERS[unit[1]])


class Boolean(Kind[bool]):
    """An argument that is `ON`, `OFF` or a number."""

    def parse(self, argument: Argument, part: Any) -> bool:
        text = _text(argument).upper()
        if text in ("ON", "OFF"):
            return text == "ON"
        if not _NUMBER.fullmatch(text):
            raise ScpiError(-224)
        return abs(_number(text, part.dialect)) >= 0.5

    def spell(self, value: bool, dialect: Dialect) -> str:
        return dialect.booleans[value]


class Choice(Kind[str]):
    """One of some mnemonics, kept in its short form. `A=B` takes A as another name for B."""

    def __init__(self, mnemonics: str, quoted: bool = False) -> None:
        self._quoted = quoted
        self._values: dict[str, str] = {}
        for entry in mnemonics.split():
            mnemonic, _, value = entry.partition("=")
            for spelling in (short_form(mnemonic), mnemonic.upper()):
                self._values[spelling] = value or short_form(mnemonic)

    def parse(self, argument: Argument, part: Any) -> str:
        text = TEXT.parse(argument, part) if self._quoted else _text(argument)
        if text.upper() not in self._values:
            raise ScpiError(-224)
        return self._values[text.upper()]


class Text(Kind[str]):
    def parse(self, argument: Argument, part: Any) -> str:
        text = _text(argument)
        return text[1:-1].replace(text[0] * 2, text[0]) if text.startswith(("'", '"')) else text

    def spell(self, value: str, dialect: Dialect) -> str:
        return '"' + value.replace('"', '""') + '"'


class Raw(Kind[Argument]):
    """Text or a block, for the command itself to make sense of."""

    def parse(self, argument: Argument, part: Any) -> Argument:
        return argument


@dataclass(frozen=True)
class Many(Kind[tuple[T, ...]]):
    """All the remaining arguments: one at least."""

    each: Kind[T]
    most: int = 2500

    def parse(self, argument: Argument, part: Any) -> tuple[T, ...]:
        return self.parse_all((argument,), part)

    def parse_all(self, arguments: tuple[Argument, ...], part: Any) -> tuple[T, ...]:
        if len(arguments) > self.most:
            raise ScpiError(-223)
        return tuple(self.each.parse(argument, part) for argument in arguments)

    def spell(self, value: tuple[T, ...], dialect: Dialect) -> str:
        return ",".join(self.each.spell(item, dialect) for item in value)


BOOLEAN = Boolean()
TEXT = Text()
RAW = Raw()


def channel_list(argument: Argument, count: int) -> list[int] | None:
    """The numbers in `(@1,3)` or `(@1:3)`, or `None` for any other kind of argument."""
    if not isinstance(argument, str) or not argument.startswith("(@"):
        return None
    return list(_channels(_text(argument)[2:-1], count))


@lru_cache(maxsize=256)
def _channels(items: str, count: int) -> tuple[int, ...]:
    numbers: list[int] = []
    for item in items.split(","):
        found = re.fullmatch(r"\s*([0-9]+)(?::([0-9]+))?\s*", item)
        if not found:
            raise ScpiError(-102)
        first, last = int(found[1]), int(found[2] or found[1])
        if not 1 <= first <= last <= count:
            raise ScpiError(-222)
        numbers += range(first, last + 1)
    return tuple(dict.fromkeys(numbers))
