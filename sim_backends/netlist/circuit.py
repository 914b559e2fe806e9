"""A netlist as `--sim` has chosen it: the corner, the parameters, the die and the tolerances."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from synbench.core.errors import Refused, located, unknown
from synbench.core.netlist import GROUND, Netlist
from synbench.sim_backends.netlist.cards import Card
from synbench.sim_backends.netlist.design import Design, read_design
from synbench.sim_backends.netlist.fixture import PREFIX
from synbench.sim_backends.netlist.ngspice import absent, find_library

INSTANCE = "xchip"
KEYS = ("corner", "tolerances")


@dataclass(frozen=True)
class Tolerances:
    """ngspice's own are made for milliamperes, and are silently wrong for picoamperes."""

    reltol: float = 1e-4
    trtol: float = 1.0
    abstol: float = 1e-15
    chgtol: float = 1e-16
    gmin: float = 1e-15
    itl4: int = 20
    shortest_step: float = 1e-14
    """At which ngspice gives up."""
    growth: float = 0.05
    """The longest step, as a share of the time since an input last jumped."""
    negative_capacitors: bool = True
    """Extraction writes some. While the transistors round them are off, they can be unstable."""

    @property
    def line(self) -> str:
        names = ("reltol", "trtol", "abstol", "chgtol", "gmin", "itl4")
        return " ".join([".option method=gear", *(f"{n}={getattr(self, n)!r}" for n in names)])


TOLERANCES = {
    "safe": Tolerances(),
    "check": Tolerances(),
    "tight": Tolerances(reltol=1e-5, chgtol=1e-17, gmin=1e-16, growth=0.02),
}
RETRIES: tuple[Mapping[str, float], ...] = (
    {"trtol": 7.0, "chgtol": 1e-14, "itl4": 100, "negative_capacitors": False},
    {"reltol": 1e-3, "abstol": 1e-12, "gmin": 1e-12},
    {"shortest_step": 1e-16},
)
"""Each adds to those before it."""

_PREFIXES = {"meg": 1e6, "t": 1e12, "g": 1e9, "k": 1e3, "m": 1e-3}
_PREFIXES |= {"u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_NUMBER = re.compile(
    rf"(?i)([-+]?(?:\d{{1,30}}\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)\s*({'|'.join(_PREFIXES)})?"
    r"([fvahsm]|hz|ohms?|Ω)?"
)
_RANDOM = re.compile(r"(?<![\w.])(?:(a?gauss)|a?unif|limit(?= ?\([^(),]*,[^(),]*\))) ?\(")
_WITHOUT_CHANCE = (f".func {PREFIX}mean3(a,b,c) {{a}}", f".func {PREFIX}mean2(a,b) {{a}}")


@dataclass(frozen=True)
class Circuit:
    netlist: Netlist
    design: Design
    connections: Mapping[str, str | None]
    """For each port."""
    tolerances: Tolerances = TOLERANCES["safe"]
    values: Mapping[str, float] = field(default_factory=dict)
    die: int | None = None
    is_checked: bool = False
    """Whether the run is to be repeated with tight tolerances."""

    @classmethod
    def choose(cls, netlist: Netlist, sim: Mapping[str, object]) -> "Circuit":
        """By those keys of `--sim` that are in `KEYS`."""
        corner = str(sim["corner"]).strip().lower() if "corner" in sim else None
        tolerances = str(sim.get("tolerances", "safe")).strip().lower()
        if tolerances not in TOLERANCES:
            raise unknown("tolerances", tolerances, TOLERANCES, "--sim")
        design = read_design(netlist, corner)
        for name in netlist.parameters:
            if not design.mentions(name):
                raise unknown("parameter", name, design.parameters, "netlist.parameters")
        connections = design.connect(netlist)
        if find_library() is None:
            raise absent()
        chosen, values = TOLERANCES[tolerances], netlist.parameters
        return cls(netlist, design, connections, chosen, values, is_checked=tolerances == "check")

    def of_die(self, die: int | None, given: Mapping[str, object]) -> "Circuit":
        values = dict(self.values)
        for name, value in given.items():
            with located(f"--sim {name}"):
                values[name] = parameter_value(value)
        return replace(self, die=die, values=values)

    @property
    def has_mismatch(self) -> bool:
        return any(_RANDOM.search(card.text) for card in self.design.cards(self.values))

    @property
    def has_own_clock(self) -> bool:
        """Whether it has sources with edges, or lines with a delay."""
        cards = (card for card in self.design.cards({}) if card.kind[0] != ".")
        return any(c.kind in "to" or re.search(r"\b(pulse|pwl|time)\b", c.text) for c in cards)

    @property
    def checksum(self) -> str:
        text = "\n".join(card.text for card in self.design.cards({}))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def cards(self, nodes: Mapping[str, str]) -> list[Card]:
        """The design, and an instance of it on these `nodes`, which are by pin."""
        design, cards = self.design, list(self.design.cards(self.values))
        if self.die is None:
            cards = [card._replace(text=_RANDOM.sub(_mean, card.text)) for card in cards]
            lines = list(_WITHOUT_CHANCE)
        else:
            lines = [f".option seed={self.die % (2**31 - 2) + 1}"]
        nodes = {**nodes, GROUND: "0"}
        at = {port: nodes.get(to or "") for port, to in self.connections.items()}
        ports = [at[port] or f"{PREFIX}open_{n}" for n, port in enumerate(design.ports)]
        own = [f"{n}={self.values[n]!r}" for n in design.own_parameters if n in self.values]
        lines += [" ".join([INSTANCE, *ports, design.name, *own])]
        lines += [
            f"v{PREFIX}tie{n} {node} {at[node]} 0"
            for n, node in enumerate(design.globals)
            if at[node]
        ]
        return cards + [design.head._replace(text=line) for line in lines]


def parameter_value(given: object) -> float:
    """As SPICE writes it, like `2p` or `1meg`. A unit may follow, and means nothing."""
    text = str(given).strip().translate(str.maketrans("µμ−", "uu-"))
    if not (found := _NUMBER.fullmatch(text)):
        raise Refused(f"{given!r:.40} is no number. Write it like 0.5, 2p or 1meg.")
    if found[2] == "M" or (found[2] == "F" and not found[3]):
        raise Refused(
            f"in {given!r:.40}, {found[2]} is {'milli' if found[2] == 'M' else 'femto'} to SPICE, "
            "and something else to others. Write a power of ten, like 1e6."
        )
    return float(found[1]) * _PREFIXES.get((found[2] or "").lower(), 1.0)


def _mean(call: re.Match[str]) -> str:
    return f"{PREFIX}mean{3 if call[1] else 2}("
