"""What can be told of a netlist's subcircuits even if its models are missing."""

from collections.abc import Sequence

from synbench.sim_backends.netlist.cards import Card, Flattener
from synbench.sim_backends.netlist.design import DEEPEST_SUBCIRCUIT, definitions_in, nodes_of

_TRANSISTOR = ("channel", "gate", "channel", "bulk")


class Outline:
    def __init__(self, files: Sequence[str]) -> None:
        cards = Flattener(skips_missing=True).cards(files)
        found = [each for each in definitions_in(cards) if each.head.kind == ".subckt"]
        self.cells = {each.name: each for each in reversed(found)}
        self.own = list(dict.fromkeys(each.name for each in found if each.head.file == files[-1]))
        """Those that the last file defines itself."""
        self._globals = [n for c in cards if c.kind == ".global" for n in nodes_of(c)[1:]]
        self._terminals: dict[tuple[str, str], set[str]] = {}

    def ports(self, cell: str) -> list[str]:
        """With the global nodes."""
        return list(dict.fromkeys([*nodes_of(self.cells[cell].head)[2:], *self._globals]))

    def used_by(self, cell: str) -> list[str]:
        return [nodes_of(card)[-1] for card in self._devices(cell)]

    def terminals(self, cell: str, node: str, depth: int = 0) -> set[str]:
        """The parts of transistors that a node touches: "gate", "channel" or "bulk"."""
        if (cell, node) not in self._terminals and depth < DEEPEST_SUBCIRCUIT:
            found = self._terminals[cell, node] = set()
            for card in self._devices(cell):
                *nodes, name = nodes_of(card)[1:]
                if card.kind == "x" and name in self.cells:
                    for outer, inner in zip(nodes, self.ports(name), strict=False):
                        found |= self.terminals(name, inner, depth + 1) if outer == node else set()
                elif len(nodes) == len(_TRANSISTOR):
                    found |= {part for n, part in zip(nodes, _TRANSISTOR, strict=True) if n == node}
        return self._terminals.get((cell, node), set())

    def _devices(self, cell: str) -> list[Card]:
        cards = self.cells[cell].cards
        return [card for card in cards if card.kind in ("m", "x") and len(nodes_of(card)) > 1]
