"""Numbers and settings as SCPI writes them. A reply of the wrong shape is a `ValueError`."""

import math
import re
from dataclasses import dataclass

ERROR_QUERY = ":SYST:ERR?"
ERROR_REPLY = re.compile(r'(?:[0-9]{1,3};)?([+-]?[0-9]{1,5}) ?, ?".*"')
"""A code and its text, after the reply to `*ESR?` where a maker needs that first."""

_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(E[+-]?[0-9]+)?|NAN|N?INF)", re.I)
_SMALLEST_SENTINEL = 9e37
_FLAGS = {"0": False, "+0": False, "OFF": False, "NO": False}
_FLAGS |= {"1": True, "+1": True, "ON": True, "YES": True}


def written(value: float) -> str:
    """With ten significant digits however small, and a point whatever the locale."""
    return f"{value + 0.0:.10G}"  # Adding zero turns −0 into 0.


def shown(reply: str) -> str:
    """The bytes of a reply, fit for one line of a message."""
    return ascii(reply[:80])


def measured(reply: str) -> float:
    """NaN for the codes that stand for an overflow or for no data."""
    if not _NUMBER.fullmatch(text := reply.strip()):
        raise ValueError(reply)
    value = math.nan if text[-1].isalpha() else float(text)
    return value if abs(value) < _SMALLEST_SENTINEL else math.nan


def number(reply: str) -> float:
    if math.isnan(value := measured(reply)):
        raise ValueError(reply)
    return value


def integer(reply: str) -> int:
    if not (value := number(reply)).is_integer():
        raise ValueError(reply)
    return int(value)


def flag(reply: str) -> bool:
    if reply not in _FLAGS:
        raise ValueError(reply)
    return _FLAGS[reply]


def error_entry(reply: str) -> str:
    """Empty when the queue is."""
    if not (match := ERROR_REPLY.fullmatch(reply)):
        raise ValueError(reply)
    return reply if int(match[1]) else ""


@dataclass(frozen=True)
class ScpiSetting:
    """A value to send, and how to tell that it was taken."""

    header: str
    value: bool | float | str
    within: float = 0.0
    """How far the instrument may round a number."""
    address: str = ""
    """A channel list such as `(@1)`, which follows the value, or a name that precedes it."""
    adds: bool = False
    """The words of the value join those that the instrument has, and do not replace them."""

    @property
    def command(self) -> str:
        if isinstance(self.value, bool):
            text = "ON" if self.value else "OFF"
        elif isinstance(self.value, str):
            text = self.value
        else:
            text = "INF" if self.value == math.inf else written(self.value)
        if self.address:
            text = f"{text},{self.address}" if "@" in self.address else f"{self.address},{text}"
        return f"{self.header} {text}"

    @property
    def query(self) -> str:
        return f"{self.header}? {self.address}".rstrip()

    def matches(self, reply: str) -> bool:
        if isinstance(self.value, bool):
            return flag(reply) == self.value
        if isinstance(self.value, str):
            held, wanted = _words(reply), _words(self.value)
            has_all = all(any(_is_spelling_of(word, own) for word in held) for own in wanted)
            return has_all and (self.adds or len(held) == len(wanted))
        if self.value == math.inf:
            return math.isnan(measured(reply))
        # Replies have seven digits or more, but a count must be exact.
        digits = 0.0 if isinstance(self.value, int) else 1e-6 * abs(self.value)
        return abs(number(reply) - self.value) <= self.within + digits


def _is_spelling_of(word: str, short: str) -> bool:
    return word.startswith(short) and not word.removeprefix(short)[:1].isdigit()


def _words(text: str) -> list[str]:
    return [word.strip(' "').upper() for word in text.split(",")]
