"""SCPI from bytes to program units: framing, blocks, strings and compound lines."""

import re
from functools import lru_cache
from typing import NamedTuple

LONGEST_MESSAGE = 8_000_000
_MOST_TOKENS = 140_000
_LONGEST_HEADER = 120
_LONGEST_CACHED = 200

_ERROR_TEXTS = {
    -101: "Invalid character",
    -102: "Syntax error",
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -131: "Invalid suffix",
    -151: "Invalid string data",
    -161: "Invalid block data",
    -200: "Execution error",
    -211: "Trigger ignored",
    -213: "Init ignored",
    -220: "Parameter error",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -230: "Data corrupt or stale",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
    -410: "Query INTERRUPTED",
    -430: "Query DEADLOCKED",
}


class ScpiError(Exception):
    """An entry for the error queue. A standard code's `detail` follows its standard text."""

    def __init__(self, code: int, detail: str = "") -> None:
        self.code = code
        self.text = "; ".join(filter(None, (_ERROR_TEXTS.get(code), detail)))
        super().__init__(code, self.text)


Argument = str | bytes
"""Text as it was sent, or the payload of a block."""


class Unit(NamedTuple):
    header: str
    """From the root, in capitals, with a query's question mark."""
    arguments: tuple[Argument, ...] = ()
    error: int = 0
    """Why the message cannot be read from here on."""


class Framer:
    """Cuts a stream into messages. A terminator inside a block is data."""

    def __init__(self, terminator: bytes) -> None:
        self._terminator = terminator
        self._landmark = re.compile(b"[#\"'" + terminator + b"]")
        self.clear()

    def clear(self) -> None:
        self._buffer = bytearray()
        self._scanned = 0
        self._quote = b""
        self._overrun = False

    def feed(self, data: bytes) -> list[bytes | None]:
        """The messages that are now complete. `None` stands for one that was too long."""
        plain = not self._buffer and not self._overrun and b"#" not in data
        if plain and len(data) < LONGEST_MESSAGE and data.endswith(self._terminator):
            return list(data[:-1].split(self._terminator))
        self._buffer += data
        messages: list[bytes | None] = []
        while (end := self._next_end()) is not None:
            too_long = self._overrun or end > LONGEST_MESSAGE
            messages.append(None if too_long else bytes(self._buffer[:end]))
            del self._buffer[: end + 1]
            self._scanned, self._quote, self._overrun = 0, b"", False
        if len(self._buffer) > LONGEST_MESSAGE:
            self.clear()
            self._overrun = True
        return messages

    def _next_end(self) -> int | None:
        while found := self._landmark.search(self._buffer, self._scanned):
            mark, self._scanned = bytes(found[0]), found.end()
            if mark == self._terminator:
                return found.start()
            if mark != b"#":
                self._quote = {b"": mark, mark: b""}.get(self._quote, self._quote)
            elif not self._quote:
                head = bytes(self._buffer[found.start() : found.start() + 11])
                if extent := block_extent(head, 0):
                    if extent[1] <= LONGEST_MESSAGE:
                        self._scanned = found.start() + extent[1]
                elif re.fullmatch(rb"#([1-9][0-9]*)?", head):
                    self._scanned = found.start()  # The rest of the length is still to come.
                    return None
        self._scanned = max(self._scanned, len(self._buffer))
        return None


def block_extent(data: bytes, at: int) -> tuple[int, int] | None:
    """Where the payload begins and ends, if a block's whole header stands at `at`."""
    width = data[at + 1 : at + 2]
    if data[at : at + 1] != b"#" or not width.isdigit():
        return None
    begin = at + 2 + int(width)
    length = data[at + 2 : begin]
    return (begin, begin + int(length)) if length.isdigit() and begin <= len(data) else None


def block(payload: bytes, digits: int) -> bytes:
    """A definite-length block, whose length is written with so many digits."""
    return b"#%d%0*d" % (digits, digits, len(payload)) + payload


_SPACE = re.compile(rb"[\x00-\x20]*")
_HEADER = re.compile(rb"(?::?\*[A-Za-z]+|:?[A-Za-z]\w*(?::[A-Za-z]\w*)*)\??")
_ARGUMENT = re.compile(rb"""(?:"[^"]*")++|(?:'[^']*')++|\([^()]*\)|[^,;"'()\x7f-\xff]+""")


def parse_message(message: bytes) -> tuple[Unit, ...]:
    return _parse_cached(message) if len(message) <= _LONGEST_CACHED else _parse(message)


def _parse(message: bytes) -> tuple[Unit, ...]:
    units: list[Unit] = []
    path, at = "", 0
    try:
        while (at := _skip_space(message, at)) < len(message):
            found = _HEADER.match(message, at)
            if not found:
                raise ScpiError(-101 if message[at] > 126 else -102)
            header = found[0].decode("ascii").upper()
            if "*" not in header:
                header = header if header[0] == ":" else f"{path}:{header}"
                path = header.rpartition(":")[0]
            if len(header) > _LONGEST_HEADER:
                raise ScpiError(-113)
            if len(units) > _MOST_TOKENS:
                raise ScpiError(-223)
            arguments, at = _arguments(message, found.end())
            units.append(Unit(header.lstrip(":"), arguments))
    except ScpiError as error:
        units.append(Unit("", error=error.code))
    return tuple(units)


_parse_cached = lru_cache(maxsize=2048)(_parse)


def _arguments(message: bytes, header_end: int) -> tuple[tuple[Argument, ...], int]:
    """A unit's arguments, and where the next unit begins."""
    at = _skip_space(message, header_end)
    if message[at : at + 1] in (b"", b";"):
        return (), at + 1
    if at == header_end:
        raise ScpiError(-103)
    arguments: list[Argument] = []
    while len(arguments) < _MOST_TOKENS:
        if extent := block_extent(message, at):
            begin, at = extent
            if at > len(message):
                raise ScpiError(-161)
            arguments.append(message[begin:at])
        elif found := _ARGUMENT.match(message, at):
            arguments.append(found[0].decode("latin-1").rstrip(" \t\r\n\0"))
            at = found.end()
        else:
            raise ScpiError(-151 if message[at : at + 1] in (b'"', b"'") else -102)
        at = _skip_space(message, at)
        separator = message[at : at + 1]
        if separator in (b"", b";"):
            return tuple(arguments), at + 1
        if separator != b",":
            raise ScpiError(-103)
        at = _skip_space(message, at + 1)
    raise ScpiError(-223)


def _skip_space(message: bytes, at: int) -> int:
    found = _SPACE.match(message, at)
    return max(at, found.end()) if found else at
