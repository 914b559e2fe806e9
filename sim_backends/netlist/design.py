"""One subcircuit of a netlist, with just the models and parameters that it needs."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from synbench.core.errors import Refused, unknown
from synbench.core.netlist import GROUND, OPEN, Netlist
from synbench.sim_backends.netlist.cards import Card, Flattener

DEEPEST_SUBCIRCUIT = 20

# Code models (A) and compiled models (N) can open files and start programs.
_ELEMENTS = "bcdefghijklmoqrstuvwxz"
_MODELS = {
    *("nmos", "pmos", "vdmos", "npn", "pnp", "njf", "pjf", "nmf", "pmf", "d"),
    *("r", "res", "c", "l", "sw", "csw", "ltra", "urc"),
}
_OPTION = re.compile(r"\b(?:scale|tnom|wnflag|defl|defw|defad|defas) ?= ?[\w.+-]+")
_ASSIGNMENT = re.compile(r"(?<![\w.])([a-z_]\w*)(?:\([\w, ]*\))? ?=(?!=)")
_CONDITIONS = (".if", ".elseif", ".else", ".endif")
_GROUNDS = ("0", "gnd")


@dataclass
class Definition:
    """A subcircuit, a model, a parameter or a function. One with no name is always needed."""

    name: str
    cards: list[Card] = field(default_factory=list)

    @property
    def head(self) -> Card:
        return self.cards[0]


@dataclass(frozen=True)
class Design:
    name: str
    head: Card
    """The subcircuit's first line."""
    ports: tuple[str, ...]
    globals: tuple[str, ...]
    definitions: tuple[Definition, ...]

    @property
    def own_parameters(self) -> list[str]:
        return _ASSIGNMENT.findall(self.head.text)

    @property
    def parameters(self) -> list[str]:
        shared = (each.name for each in self.definitions if each.head.kind == ".param")
        return list(dict.fromkeys([*self.own_parameters, *shared]))

    def mentions(self, name: str) -> bool:
        return any(name in _names(card) for card in self.cards({}))

    def cards(self, values: Mapping[str, float]) -> Iterator[Card]:
        """With these values for parameters that are not the subcircuit's own."""
        shared = values.keys() - self.own_parameters
        for name in sorted(values.keys() - self.parameters):
            yield self.head._replace(text=f".param {name}={values[name]!r}")
        for each in self.definitions:
            if each.head.kind == ".param" and each.name in shared:
                yield each.head._replace(text=f".param {each.name}={values[each.name]!r}")
            else:
                yield from each.cards

    def connect(self, netlist: Netlist) -> dict[str, str | None]:
        """The pin, `GROUND` or `OPEN` for each port and global node. None if nothing is said."""
        nodes = dict.fromkeys((*self.ports, *self.globals))
        for port in netlist.ports:
            if port not in nodes and port not in _GROUNDS:
                raise unknown(f"port of {self.name},", port, nodes, self.head.place)
        usual = dict.fromkeys(_GROUNDS, GROUND) | {pin: pin for pin in netlist.kinds}
        found = {node: netlist.ports.get(node, usual.get(node)) for node in nodes}
        for pin in netlist.kinds:
            if pin not in found.values():
                free = [node for node, to in found.items() if to in (None, OPEN)]
                raise Refused(
                    f"{self.head.place}: no port of {self.name} matches the pin {pin}. Add "
                    f'ports = {{ PORT = "{pin}" }} under [netlist]. '
                    f"The ports with no pin are: {', '.join(free) or 'none'}."
                )
        return found


def read_design(netlist: Netlist, corner: str | None = None) -> Design:
    """What stands outside of subcircuits is the designer's own test bench, and is left out."""
    cards = Flattener(corner or netlist.corner, netlist.search).cards(netlist.files)
    definitions = list(definitions_in(cards))
    cells = {each.name: each for each in reversed(definitions) if each.head.kind == ".subckt"}
    if netlist.subckt not in cells:
        own = [name for name, each in cells.items() if each.head.file in netlist.files]
        raise unknown("subcircuit", netlist.subckt, own or cells, netlist.files[-1])
    top = cells[netlist.subckt]
    needed = _needed(top, definitions)
    _check(needed)
    ports = nodes_of(top.head)[2:]
    named = (word for card in cards if card.kind == ".global" for word in card.text.split()[1:])
    used = {word for each in needed if each.name for card in each.cards for word in _names(card)}
    shared = [node for node in dict.fromkeys(named) if node in used and node not in _GROUNDS]
    return Design(top.name, top.head, tuple(ports), tuple(shared), tuple(needed))


def _with_xschem_top(cards: Sequence[Card]) -> list[Card]:
    """The elements between xschem's two comments become a subcircuit like any other."""
    rest: list[Card] = []
    top: list[Card] = []
    is_open, depth = False, 0
    for card in cards:
        depth += (card.kind == ".subckt") - (card.kind == ".ends")
        if card.kind.startswith("**"):
            if is_open != (card.kind == "**.subckt"):
                is_open = not is_open
                top.append(card._replace(kind=card.kind[2:], text=card.text[2:]))
        elif is_open and not depth and (card.kind[0] != "." or card.kind == ".ic"):
            top.append(card)
        else:
            rest.append(card)
    return rest + top + ([top[-1]._replace(kind=".ends", text=".ends")] if is_open else [])


def definitions_in(cards: Sequence[Card]) -> Iterator[Definition]:
    depth, cell = 0, Definition("")
    for card in _with_xschem_top(cards):
        if card.kind == ".option":
            if options := _OPTION.findall(card.text):
                yield Definition("", [card._replace(text=" ".join([".option", *options]))])
        elif card.kind == ".global":
            yield Definition("", [card])
        elif card.kind == ".subckt" or depth:
            cell = cell if depth else Definition(_second_word(card))
            cell.cards.append(card)
            depth += (card.kind == ".subckt") - (card.kind == ".ends")
            if depth > DEEPEST_SUBCIRCUIT:
                break
            if not depth:
                yield cell
        elif card.kind == ".param":
            found = list(_ASSIGNMENT.finditer(card.text))
            for this, end in zip(found, [*(m.start() for m in found[1:]), None], strict=False):
                value = card.text[this.end() : end].strip(" ,")
                if re.fullmatch(r"\{[^{}]*\}.+", value):  # Older versions of ngspice stumble here.
                    value = "{" + value.replace("{", "(").replace("}", ")") + "}"
                text = f".param {this[0]}{value}"
                yield Definition(this[1], [card._replace(text=text)])
        elif card.kind in (".model", ".func"):
            # A model comes in bins, like nch.1 and nch.2, of which an element names none.
            yield Definition(re.sub(r"\.\d+$", "", _second_word(card)), [card])
        elif card.kind in _CONDITIONS:
            yield Definition("", [card])
    if depth:
        raise Refused(f"{cell.head.place}: the subcircuit {cell.name} has no .ends. Add one.")


def _needed(top: Definition, definitions: Sequence[Definition]) -> list[Definition]:
    """A process library has thousands, and ngspice would take many seconds over them."""
    by_name = defaultdict(list)
    for each in definitions:
        by_name[each.name].append(each)
    names, waiting = set(), {"", top.name}
    while waiting:
        names |= waiting
        cards = (card for name in waiting for each in by_name[name] for card in each.cards)
        waiting = ({word for card in cards for word in _names(card)} & by_name.keys()) - names
    return [each for each in definitions if each.name in names]


def _check(needed: Sequence[Definition]) -> None:
    cards = [card for each in needed for card in each.cards]
    cells = {_second_word(card): card for card in reversed(cards) if card.kind == ".subckt"}
    for card in cards:
        if card.kind == ".connect":
            raise Refused(f"{card.place}: ngspice has no .connect. Join the nodes by a 0 V source.")
        is_odd_model = card.kind == ".model" and _split(card)[2:3] not in ([m] for m in _MODELS)
        if is_odd_model or (card.kind[0] != "." and card.kind not in _ELEMENTS):
            raise Refused(
                f"{card.place}: {card.text[:40]!r} is no element or model that synbench passes to "
                "ngspice. Code models and compiled models can run programs: use a B source."
            )
        if card.kind == "x":
            instance, *nodes, name = *nodes_of(card), *[""] * (len(nodes_of(card)) < 2)
            if name not in cells:
                raise Refused(
                    f"{card.place}: {instance} uses the unknown subcircuit {name!r:.80}. "
                    "Add the file that defines it to files, under [netlist]."
                )
            if len(nodes) != (count := len(nodes_of(cells[name])) - 2):
                raise Refused(
                    f"{card.place}: {instance} has {len(nodes)} nodes, and {name} has {count} "
                    f"ports ({cells[name].place}). Make them agree."
                )


def nodes_of(card: Card) -> list[str]:
    """The words before its parameters."""
    first = _ASSIGNMENT.search(card.text)
    words = re.split(
        r"[ (),]+", card.text[: first.start() if first else None].partition("params:")[0]
    )
    return [word for word in words if word]


def _split(card: Card) -> list[str]:
    return re.split(r"[ (),=]+", card.text)


def _second_word(card: Card) -> str:
    return [*_split(card), ""][1]


def _names(card: Card) -> set[str]:
    return {*_split(card), *re.findall(r"[a-z_]\w*", card.text)}
