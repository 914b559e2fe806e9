"""Declaring an instrument's SCPI commands, and finding the one that a header means.

A header is written as in a manual: capitals are the short form, brackets hold an optional node,
`#` is a numeric suffix, `|` separates whole alternatives, and `{}` is the part's own `node`.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

from synbench.sim_backends.scpi_syntax import Argument, ScpiError
from synbench.sim_backends.scpi_values import Dialect, Kind, Many, Number, short_form

T = TypeVar("T")
Method = TypeVar("Method", bound=Callable[..., Any])

_MOST_CACHED_HEADERS = 4096


@dataclass(frozen=True)
class Wait:
    """A reply, or only the next command, is held back until something has happened."""

    until: Callable[[], bool]
    then: Callable[[], "Reply"] = lambda: None
    poll: float | None = None
    """Seconds between looks, where no scheduled action marks the moment."""


Reply = str | bytes | Wait | None


class Part:
    """An instrument, or a piece of one, whose attributes are SCPI settings.

    A setting `x` is plainly stored, unless the part has a method `set_x` or `get_x`.
    """

    node: ClassVar[str] = ""
    implied: ClassVar[str] = ""
    """A first node that this maker lets one leave out."""
    dialect: Dialect

    def report(self, error: ScpiError) -> None:
        """Queue an error without giving up the command."""
        raise NotImplementedError

    def reset(self) -> None:
        for name, declared in _declarations(type(self)):
            if isinstance(declared, _Setting):
                setattr(self, name, declared.default_for(self))

    def changed(self) -> None:
        """Called after any of the part's settings was written."""


@dataclass(frozen=True)
class _Setting:
    header: str
    kind: Kind[Any]
    default: Any

    def default_for(self, part: Part) -> Any:
        return self.default(part) if callable(self.default) else self.default

    def parse(self, part: Part, arguments: tuple[Argument, ...]) -> Any:
        wants_default = len(arguments) == 1 and arguments[0][:8].upper() in ("DEF", "DEFAULT")
        if wants_default and isinstance(self.kind, Number):
            return self.default_for(part)
        return _parse_arguments((self.kind,), 0, part, arguments)[0]

    def write(self, part: Part, name: str, arguments: tuple[Argument, ...]) -> Reply:
        value = self.parse(part, arguments)
        if setter := getattr(part, "set_" + name, None):
            setter(value)
        else:
            setattr(part, name, value)
        part.changed()
        return None

    def read(self, part: Part, name: str, arguments: tuple[Argument, ...]) -> Reply:
        if not arguments:
            getter = getattr(part, "get_" + name, None)
            value = getter() if getter else getattr(part, name)
        elif isinstance(self.kind, Number) and arguments[0][:3].upper() in ("MIN", "MAX", "DEF"):
            value = self.parse(part, arguments)
        else:
            raise ScpiError(-108)
        return self.kind.spell(value, part.dialect)


@dataclass(frozen=True)
class _Command:
    header: str
    kinds: tuple[Kind[Any], ...]
    optional: int
    urgent: bool

    def run(self, part: Part, name: str, arguments: tuple[Argument, ...]) -> Reply:
        values = _parse_arguments(self.kinds, self.optional, part, arguments)
        reply = getattr(part, name)(*values)
        if isinstance(reply, bool):
            return part.dialect.booleans[reply]
        if isinstance(reply, int):
            return format(reply, part.dialect.integer)
        return part.dialect.spell(reply) if isinstance(reply, float) else cast(Reply, reply)


def setting(header: str, kind: Kind[T], default: T | Callable[[Any], T]) -> T:
    """Declare an attribute, its command, its query and its value after `*RST`."""
    return cast(T, _Setting(header, kind, default))


def command(
    header: str, *kinds: Kind[Any], optional: int = 0, urgent: bool = False
) -> Callable[[Method], Method]:
    """Declare a method as a command or a query. An urgent one runs even on a busy instrument."""

    def declare(method: Method) -> Method:
        vars(method)["scpi"] = _Command(header, kinds, optional, urgent)
        return method

    return declare


def _parse_arguments(
    kinds: tuple[Kind[Any], ...], optional: int, part: Part, arguments: tuple[Argument, ...]
) -> list[Any]:
    if len(arguments) < len(kinds) - optional:
        raise ScpiError(-109)
    if len(arguments) > len(kinds) and not (kinds and isinstance(kinds[-1], Many)):
        raise ScpiError(-108)
    return [
        kind.parse_all(arguments[n:], part)
        if isinstance(kind, Many)
        else kind.parse(arguments[n], part)
        for n, kind in enumerate(kinds[: len(arguments)])
    ]


def _collect(owner: type) -> tuple[tuple[str, _Setting | _Command], ...]:
    """A subclass may redeclare a name, or override a method and keep its declaration."""
    found: dict[str, _Setting | _Command] = {}
    for ancestor in reversed(owner.__mro__):
        for name, value in vars(ancestor).items():
            declared = getattr(value, "scpi", value)
            if isinstance(declared, _Setting | _Command):
                found[name] = declared
    return tuple(found.items())


_declarations: Callable[[type], tuple[tuple[str, _Setting | _Command], ...]] = cache(_collect)


class _Node(NamedTuple):
    spellings: tuple[str, str]
    optional: bool
    numbered: bool


class Handler(NamedTuple):
    """What a header means."""

    owner: type[Part]
    name: str
    run: Callable[[Part, str, tuple[Argument, ...]], Reply]
    urgent: bool
    suffix: int | None = None


class CommandTable:
    def __init__(self, owners: Iterable[type[Part]]) -> None:
        self._entries: list[tuple[tuple[_Node, ...], bool, Handler]] = []
        self._known: dict[str, Handler] = {}
        for owner in owners:
            for header, handler in _handlers(owner):
                nodes = tuple(
                    _Node((short_form(word), word.upper()), bool(bracket), bool(number))
                    for bracket, word, number in re.findall(r"(\[?):?([*\w]+)(#?)", header)
                )
                self._entries.append((nodes, header.endswith("?"), handler))

    def resolve(self, header: str) -> Handler:
        handler = self._known.get(header)
        if handler is None:
            handler = self._search(header)
            if len(self._known) < _MOST_CACHED_HEADERS:
                self._known[header] = handler
        return handler

    def _search(self, header: str) -> Handler:
        words = header.removesuffix("?").split(":")
        for nodes, is_query, handler in self._entries:
            if is_query == header.endswith("?") and (found := _match(nodes, words)) is not None:
                return handler._replace(suffix=found[0] if found else None)
        raise ScpiError(-113)


def headers(owner: type[Part]) -> list[str]:
    """Everything that a part answers to, as declared."""
    return [header for header, _ in _handlers(owner)]


def _handlers(owner: type[Part]) -> Iterator[tuple[str, Handler]]:
    for name, declared in _declarations(owner):
        for header in declared.header.replace("{}", owner.node).split("|"):
            if owner.implied and header.startswith(owner.implied):
                header = f"[{owner.implied}]{header.removeprefix(owner.implied)}"
            if isinstance(declared, _Setting):
                yield header, Handler(owner, name, declared.write, False)
                yield header + "?", Handler(owner, name, declared.read, False)
            else:
                yield header, Handler(owner, name, declared.run, declared.urgent)


def _match(nodes: tuple[_Node, ...], words: list[str]) -> list[int] | None:
    """The suffixes that were given, if the words spell the nodes."""
    if not nodes:
        return None if words else []
    node = nodes[0]
    if words:
        stem = words[0].rstrip("0123456789") if node.numbered else words[0]
        if stem in node.spellings and (rest := _match(nodes[1:], words[1:])) is not None:
            return rest if stem == words[0] else [int(words[0][len(stem) :]), *rest]
    return _match(nodes[1:], words) if node.optional else None
