"""What ngspice says when it fails, as one line with a place in the user's files."""

import re
from collections.abc import Sequence
from signal import Signals

from synbench.core.errors import BenchFault, Refused
from synbench.sim_backends.netlist.cards import Card
from synbench.sim_backends.netlist.circuit import INSTANCE
from synbench.sim_backends.netlist.design import Design
from synbench.sim_backends.netlist.fixture import PREFIX

_NO_CONVERGENCE = re.compile(r"timestep too small|singular matrix|iteration limit", re.IGNORECASE)
_HEADING = re.compile(r"(?i)(error on line|netlist line no\.)[^:]*:")


def is_no_convergence(complaints: Sequence[str]) -> bool:
    return any(_NO_CONVERGENCE.search(line) for line in complaints)


def trouble_spot(complaints: Sequence[str]) -> str:
    """A clause that names the node or element, if ngspice does."""
    found = re.search(r'trouble with (?:\S+-)?(?:node|instance) "?([^"\s]+)', " ".join(complaints))
    return f", at {_users_name(found[1]).removesuffix('#branch')}" if found else ""


def stuck(design: Design, when: str, complaints: Sequence[str]) -> BenchFault:
    return BenchFault(
        f"{design.head.place}: ngspice does not converge at {when} of simulating {design.name}"
        f"{trouble_spot(complaints)}, even with looser tolerances. Look there for an ideal switch, "
        "a negative capacitor, or a node with no capacitance."
    )


def crashed(design: Design, when: str, status: int) -> BenchFault:
    cause = {-each.value: each.name for each in Signals}.get(status, f"status {status}")
    return BenchFault(
        f"{design.head.place}: ngspice crashed ({cause}) at {when} of simulating {design.name}. "
        "Try the netlist in plain ngspice, or a newer ngspice."
    )


def unreadable(complaints: Sequence[str], deck: Sequence[Card]) -> Refused:
    """ngspice loses its line numbers inside subcircuits, so the place is found by content."""
    text = "\n".join(" ".join(line.split()) for line in complaints if line.strip())
    if found := re.search(r"Undefined parameter \[(\w+)\]", text):
        card = next((c for c in deck if re.search(rf"\b{found[1]}\b", c.text)), deck[0])
        return Refused(
            f"{card.place}: the parameter {found[1]} is not defined. Correct it, or add "
            f"parameters = {{ {found[1]} = VALUE }} under [netlist]."
        )
    first = re.search(r"(?im)^(?:error|fatal|netlist line)", text)
    lines = _HEADING.sub("", text[first.start() if first else 0 :]).strip().splitlines()[:2]
    words = {word.rpartition(".")[2] for word in " ".join(lines).split()}
    named = [card for card in deck if _name_of(card) in words]
    card = max(named, key=lambda each: len(words & set(each.text.split())), default=deck[0])
    said = ": ".join(" ".join(map(_users_name, line.split()))[:150] for line in lines).strip(" .")
    return Refused(f"{card.place}: ngspice cannot read the netlist: {said}. Correct it there.")


def _name_of(card: Card) -> str:
    return [*card.text.split(), ""][card.text.startswith(".")]


def _users_name(name: str) -> str:
    return re.sub(rf"^(\w\.)?{INSTANCE}\.|^\w?{PREFIX}[a-z]+_", "", name)
