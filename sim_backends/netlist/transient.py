"""One die in ngspice, moved on span by span, and started anew where ngspice gives up."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.quantities import format_quantity
from synbench.core.wiring import ZERO_CELSIUS
from synbench.sim_backends.netlist.cards import Card
from synbench.sim_backends.netlist.circuit import RETRIES, Circuit
from synbench.sim_backends.netlist.complaints import (
    crashed,
    is_no_convergence,
    stuck,
    trouble_spot,
    unreadable,
)
from synbench.sim_backends.netlist.fixture import Socket, Source, alteration
from synbench.sim_backends.netlist.knots import knots_of
from synbench.sim_backends.netlist.ngspice import Ngspice

_CLOSEST = 2e-9
"""Seconds: how near two knots may lie."""
_NEGATIVE_CAPACITOR = re.compile(r"c\S* \S+ \S+ (c ?= ?)?-")
_LOOSE_FOR, _MOST_RETURNS = 1e-3, 5
"""After so many seconds of a retry, the chosen tolerances are tried again, so many times."""
_LONGEST_STEP, _STEP_RANGE = 1.0, 1e11


class Transient:
    """Its `row` has the time, each socket's voltage, and then each one's current."""

    def __init__(self, circuit: Circuit, sockets: Sequence[Socket], kelvin: float) -> None:
        self.circuit, self.sockets, self.kelvin = circuit, sockets, kelvin
        self.tolerances = circuit.tolerances
        self.row: Floats = np.zeros(1 + 2 * len(sockets))
        self.sources = {each.pin: Source() for each in sockets}
        self.version = ""
        self.remarks: list[str] = []
        self._held = [each for each in sockets if each.holds]
        self._levels = [0.0] * len(self._held)
        self._retries = list(RETRIES)
        # A chip with only levels, such as a transistor, has no response that anyone times.
        self._is_timed = set(circuit.netlist.kinds.values()) != {"level"}
        self._origin, self._loose_until, self._returns = 0.0, math.inf, 0
        self._ngspice: Ngspice | None = None

    @property
    def is_running(self) -> bool:
        return self._ngspice is not None

    @property
    def time(self) -> float:
        return float(self.row[0])

    def start(self, nodes: Mapping[str, float]) -> None:
        """From these voltages, and zero elsewhere. Refuses a netlist that ngspice cannot read."""
        while True:
            self.close()
            self._ngspice, self._origin, deck = Ngspice(), self.time, list(self._deck(nodes))
            job = {
                "deck": [card.text for card in deck],
                "cap": (cap := self.tolerances.shortest_step * _STEP_RANGE),
                "longest": cap if self.circuit.has_own_clock else _LONGEST_STEP,
                "growth": self.tolerances.growth if self._is_timed else 1.0,
                "sources": [(s.source, x) for s, x in zip(self._held, self._levels, strict=True)],
                "watched": [
                    "time",
                    *(each.node for each in self.sockets),
                    *(f"{each.source}#branch" for each in self.sockets),
                ],
            }
            kind, content = self._ngspice.load(job)
            if kind == "ready":
                self.version, first = content
                self._origin -= first  # ngspice takes one step before it reports.
                return
            self.close()
            if kind == "failed" and not is_no_convergence(content[0]):
                raise unreadable(content[0], deck)
            self._loosen(kind, content)

    def close(self) -> None:
        if self._ngspice:
            self._ngspice.close()
        self._ngspice = None

    def nodes(self) -> dict[str, float]:
        kind, content = self._ask("nodes")
        if kind != "nodes":
            self._loosen(kind, content)
        return dict(content)

    def set_temperature(self, kelvin: float) -> None:
        """ngspice holds it fixed during an analysis."""
        self.kelvin = kelvin
        self.start(self.nodes())

    def fork(self, sockets: Sequence[Socket]) -> "Transient":
        """The same die in the same state, with other loads."""
        twin = Transient(self.circuit, sockets, self.kelvin)
        twin.row, twin.sources, twin.tolerances = self.row, self.sources, self.tolerances
        twin._levels = list(self._levels)
        twin.start(self.nodes())
        return twin

    def advance(self, sources: Mapping[str, Source], stop: float) -> Floats:
        """Rows from now on. Where there is much to compute, they end before `stop`."""
        if stop - self.time < 2 * self._closest():
            return self.row[None, :]
        if self.time >= self._loose_until - self._closest():
            self._tighten()
        commands = list(self._switch(sources))
        signals = [sources[each.pin].signal for each in self._held]
        span = self.time, min(stop, self._loose_until)
        times, corners, levels = knots_of(
            signals, self._levels, span, self._closest(), bool(commands)
        )
        knots = zip((times - self._origin).tolist(), corners.tolist(), levels.tolist(), strict=True)
        kind, content = self._ask((commands, list(knots)))
        data = content if kind == "rows" else content[1] if kind == "failed" else b""
        rows = np.frombuffer(data).reshape(-1, len(self.row)).copy()
        rows[:, 0] += self._origin
        rows = np.vstack((self.row, rows[rows[:, 0] > self.time]))
        if abs(rows[-1, 0] - times[-1]) < self._closest():
            rows[-1, 0] = times[-1]
        self.row = rows[-1].copy()
        self._levels = [float(np.interp(self.time, times, column)) for column in levels.T]
        if kind != "rows":
            self._loosen(kind, content)
            self.start(content[2])
        return rows

    def _ask(self, order: object) -> tuple[str, Any]:
        assert self._ngspice
        return self._ngspice.ask(order)

    def _closest(self) -> float:
        """Late in a long run, a float cannot tell nanoseconds apart."""
        return max(_CLOSEST, (self.time - self._origin) * 1e-12, self.time * 1e-14)

    def _switch(self, sources: Mapping[str, Source]) -> Iterator[str]:
        for index, socket in enumerate(self._held):
            old, new = self.sources[socket.pin], sources[socket.pin]
            if (old.unit, old.resistance, old.limit) == (new.unit, new.resistance, new.limit):
                continue
            before = socket.values(old)
            yield from (alteration(n, x) for n, x in socket.values(new).items() if x != before[n])
            if new.unit != old.unit:  # A source that is switched on meets the pin where it is.
                volts = self.row[1 + self.sockets.index(socket)]
                self._levels[index] = float(volts) if new.unit == "V" else 0.0
        self.sources = dict(sources)

    def _deck(self, nodes: Mapping[str, float]) -> Iterator[Card]:
        head = self.circuit.design.head
        yield head._replace(text="* synbench")
        for card in self.circuit.cards({each.pin: each.node for each in self.sockets}):
            if self.tolerances.negative_capacitors or not _NEGATIVE_CAPACITOR.match(card.text):
                yield card
        lines = [line for each in self.sockets for line in each.lines(self.sources[each.pin])]
        lines += [self.tolerances.line, f".option temp={self.kelvin - ZERO_CELSIUS!r}"]
        for name, volts in nodes.items():
            if name != "time" and not re.search(r"#\w|[()]", name) and math.isfinite(volts):
                lines.append(f".ic v({name})={volts!r}")
        yield from (head._replace(text=line) for line in (*lines, ".end"))

    def _tighten(self) -> None:
        nodes = self.nodes()
        self.tolerances, self._retries = self.circuit.tolerances, list(RETRIES)
        self._loose_until, self._returns = math.inf, self._returns + 1
        self.start(nodes)

    def _loosen(self, kind: str, content: Any) -> None:
        """Or raises, if there is nothing left to try."""
        self.close()
        design, when = self.circuit.design, format_quantity(self.time, "s")
        if kind == "crashed":
            raise crashed(design, when, content)
        if not self._retries:
            raise stuck(design, when, content[0])
        changes: Any = self._retries.pop(0)
        self.tolerances = replace(self.tolerances, **changes)
        is_brief = self._returns < _MOST_RETURNS
        self._loose_until = self.time + content[3] + _LOOSE_FOR if is_brief else math.inf
        length = f"for {format_quantity(_LOOSE_FOR, 's')}" if is_brief else "to the end"
        self.remarks.append(
            f"ngspice did not converge at {when}{trouble_spot(content[0])}. It went on {length} "
            f"with {', '.join(f'{key}={value:g}' for key, value in changes.items())}"
        )
