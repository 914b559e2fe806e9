"""As much Lua as clients of a TSP instrument send by the line: assignments and calls.

There are no loops, functions or arithmetic, so scripts do not run.
"""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from synbench.sim_backends.scpi_syntax import ScpiError

_TOKEN = re.compile(
    r"""\s*(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*(?:\.\w+|\[\d+\])*"""
    r"""|"[^"]*"|'[^']*'|==|[=(){},;])"""
)
_WORDS = {"true": True, "false": False, "nil": None}
_LONGEST_LINE = 1024
_DEEPEST = 20


class Machine(Protocol):
    def get(self, path: str) -> Any: ...
    def put(self, path: str, value: Any) -> None: ...
    def call(self, path: str, arguments: list[Any]) -> list[Any]: ...


class Node(NamedTuple):
    kind: str
    """`value`, `name`, `call`, `table` or `==`."""
    text: Any = None
    parts: tuple["Node", ...] = ()

    def values(self, machine: Machine) -> list[Any]:
        if self.kind == "value":
            return [self.text]
        if self.kind == "name":
            return [machine.get(self.text)]
        parts = values_of(self.parts, machine)
        if self.kind == "call":
            return machine.call(self.text, parts)
        return [parts if self.kind == "table" else parts[0] == parts[1]]


def values_of(nodes: tuple[Node, ...], machine: Machine) -> list[Any]:
    """Only the last of a list may give more than one."""
    firsts = [[*node.values(machine), None][0] for node in nodes[:-1]]
    return firsts + (nodes[-1].values(machine) if nodes else [])


@dataclass(frozen=True)
class Statement:
    text: str
    targets: tuple[str, ...]
    """Empty for a call."""
    sources: tuple[Node, ...]

    def run(self, machine: Machine) -> None:
        values = values_of(self.sources, machine) + [None] * len(self.targets)
        for target, value in zip(self.targets, values, strict=False):
            machine.put(target, value)


def parse_line(line: str) -> list[Statement]:
    if len(line) > _LONGEST_LINE:
        raise ScpiError(-363)
    return _Parser(line.rstrip()).statements()


class _Parser:
    def __init__(self, line: str) -> None:
        self._line, self._at = line, 0

    def statements(self) -> list[Statement]:
        found = []
        while self._at < len(self._line):
            start, first = self._at, self._list(0)
            if self._takes("=") and all(node.kind == "name" for node in first):
                targets, first = tuple(node.text for node in first), self._list(0)
            elif [node.kind for node in first] == ["call"]:
                targets = ()
            else:
                raise _syntax_error()
            found.append(Statement(self._line[start : self._at].strip(), targets, first))
            self._takes(";")
        return found

    def _takes(self, mark: str) -> bool:
        found = _TOKEN.match(self._line, self._at)
        if found and found[1] == mark:
            self._at = found.end()
            return True
        return False

    def _list(self, depth: int) -> tuple[Node, ...]:
        nodes = [self._expression(depth)]
        while self._takes(","):
            nodes.append(self._expression(depth))
        return tuple(nodes)

    def _until(self, mark: str, depth: int) -> tuple[Node, ...]:
        if self._takes(mark):
            return ()
        nodes = self._list(depth + 1)
        if not self._takes(mark):
            raise _syntax_error()
        return nodes

    def _expression(self, depth: int) -> Node:
        left = self._term(depth)
        return Node("==", None, (left, self._term(depth))) if self._takes("==") else left

    def _term(self, depth: int) -> Node:
        found = _TOKEN.match(self._line, self._at)
        if not found or found[1][0] in "=(),;}" or depth > _DEEPEST:
            raise _syntax_error()
        token, self._at = found[1], found.end()
        if token == "{":
            return Node("table", None, self._until("}", depth))
        if token[0] in "\"'":
            return Node("value", token[1:-1])
        if token in _WORDS:
            return Node("value", _WORDS[token])
        if not (token[0].isalpha() or token[0] == "_"):
            return Node("value", float(token))
        if self._takes("("):
            return Node("call", token, self._until(")", depth))
        return Node("name", token)


def _syntax_error() -> ScpiError:
    return ScpiError(-285, "TSP Syntax error")
