"""The synapses of the depressing-synapse chip in closed form.

In the right variable, every node of all three kinds obeys dx/dt = feed − (leak + gain·I)·x up to a
cap, where I is the input current. So one recurrence serves them all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from synbench.core.arrays import Floats, Integers
from synbench.sim_backends.models.integrable import Integrable
from synbench.sim_backends.signals import Curve

DIODE, SMALL_DIODE, RESOURCE, EXCITATORY, INHIBITORY = range(5)
NETWORK = slice(5, -1)
SOMA = -1
"""Columns of the state: 1/Iout twice, a resource, exp(V/UT) twice, more resources, a voltage."""

_SEGMENTS_PER_BLOCK = 1024
_SAMPLES_AT_ONCE = 8192
_PANELS = np.concatenate(([0.0], np.geomspace(2**-24, 1, 25)))
_SOMA_PANELS = np.concatenate(([0.0], np.geomspace(2**-12, 2**-4, 9), np.arange(1, 9) / 8))
_SOMA_MEMORY = 24
"""Time constants, after which the soma has forgotten an input."""
_ABSCISSAE, _WEIGHTS = leggauss(6)


def _decayed(rate: Floats | float, time: Floats) -> Floats:
    """The integral of exp(−rate·t) up to a time."""
    exponent = np.minimum(-rate * time, 50.0)  # A node is at its cap long before.
    ratio = np.divide(np.expm1(exponent), exponent, np.ones_like(exponent), where=exponent != 0)
    return np.asarray(time * ratio)


def _integral(function: Callable[[Floats], Floats], bounds: Floats) -> Floats:
    """By Gauss's rule. `bounds` has a column of panels' ends for each integral."""
    halves = np.diff(bounds, axis=0) / 2
    times = bounds[:-1] + halves * (1 + _ABSCISSAE[:, None, None])
    return np.asarray(np.einsum("a,aps,ps->s", _WEIGHTS, function(times), halves))


@dataclass(frozen=True, eq=False)
class Nodes:
    feed: Floats
    leak: Floats
    gain: Floats
    cap: Floats

    def __getitem__(self, columns: int | slice | Integers) -> "Nodes":
        return Nodes(self.feed[columns], self.leak[columns], self.gain[columns], self.cap[columns])

    def step(self, current: Floats, time: Floats) -> tuple[Floats, Floats]:
        """Below its cap, a node goes to the first times its value, plus the second."""
        rate = self.leak + self.gain * current
        return np.exp(np.minimum(-rate * time, 50.0)), self.feed * _decayed(rate, time)

    def after(self, state: Floats, current: Floats, time: Floats) -> Floats:
        kept, added = self.step(current, time)
        return np.minimum(kept * state + added, self.cap)

    def steady(self, height: float, width: float, rate: float) -> Floats:
        """The state as a pulse of a long train begins, for nodes with no `leak`."""
        kept, added = self.step(np.array(height), np.array(width))
        with np.errstate(divide="ignore"):
            return np.minimum((added + self.feed * (1 / rate - width)) / (1 - kept), self.cap)

    def time_below_cap(self, state: Floats, current: Floats, time: Floats) -> Floats:
        rate = self.leak + self.gain * current
        final_slope = self.feed - rate * self.cap
        with np.errstate(divide="ignore", invalid="ignore"):
            straight = (self.cap - state) / final_slope
            arrival = np.where(rate == 0, straight, np.log1p(rate * straight) / rate)
        return np.fmin(np.where(final_slope > 0, arrival, np.inf), time)


@dataclass(frozen=True, eq=False)
class Circuit:
    """Each method takes segments of constant input: their first states, currents and times."""

    nodes: Nodes
    kappa: float
    resistance: float
    tau: float
    conventional: int
    """How many copies of the input reach the soma unchanged."""
    diodes: tuple[tuple[int, int], ...] = ()
    """The columns of those on the soma, each with +1 if it charges it and −1 if it discharges."""
    threshold: float = math.inf
    """A soma that is above it as a pulse ends fires, and goes back to zero."""

    def node(self, column: int, states: Floats, current: Floats, time: Floats) -> Floats:
        return self.nodes[column].after(states[:, column], current, time)

    def diode_charge(self, column: int, states: Floats, current: Floats, time: Floats) -> Floats:
        node, first = self.nodes[column], states[:, column]
        free = node.time_below_cap(first, current, time)
        stored = np.log(node.after(first, current, time) / first) / node.feed
        return np.asarray(current * free + stored + (time - free) / node.cap)

    def resource_charge(
        self, columns: slice, states: Floats, current: Floats, time: Floats
    ) -> Floats:
        """Summed over those of the synapses that get the input."""
        nodes, first, current, time = self._fed(columns, states, current, time)
        free = nodes.time_below_cap(first, current, time)
        drawn = (nodes.feed * free + first - nodes.after(first, current, time)) / nodes.gain
        return np.asarray(np.sum((drawn + current * (time - free)) * (current > 0), axis=1))

    def translinear(self, states: Floats, current: Floats, time: Floats) -> Floats:
        up, down = (self.node(each, states, current, time) for each in (EXCITATORY, INHIBITORY))
        return np.asarray(current * (up / down) ** self.kappa)

    def translinear_charge(self, states: Floats, current: Floats, time: Floats) -> Floats:
        """It has no closed form. The panels end where a node meets its cap."""
        kinks = [
            self.nodes[each].time_below_cap(states[:, each], current, time)
            for each in (EXCITATORY, INHIBITORY)
        ]
        bounds = np.sort(np.vstack((_PANELS[:, None] * time, *kinks)), axis=0)
        return _integral(lambda times: self.translinear(states, current, times), bounds)

    def soma(self, states: Floats, current: Floats, time: Floats) -> Floats:
        left = states[:, SOMA] * np.exp(-time / self.tau)
        return np.asarray(left + self.soma_rise(states, current, time))

    def soma_rise(self, states: Floats, current: Floats, time: Floats) -> Floats:
        leak = 1 / self.tau
        charge = self.conventional * current * _decayed(leak, time)
        for column, sign in self.diodes:
            charge += sign * self._left_of_diode(column, states, current, time)
        on = current > 0
        nodes, first, current, time = self._fed(NETWORK, states[on], current[on], time[on])
        free = nodes.time_below_cap(first, current, time)
        rate, bias = nodes.gain * current, nodes.feed / nodes.gain
        fading = np.exp(-np.minimum(rate, leak) * free) * _decayed(np.abs(rate - leak), free)
        early = bias * _decayed(leak, free) + (current * first - bias) * fading
        late = current * _decayed(leak, time - free)
        charge[on] += np.sum(early * np.exp((free - time) * leak) + late, axis=1)
        return np.asarray(charge * self.resistance / self.tau)

    def soma_area(self, states: Floats, current: Floats, time: Floats) -> Floats:
        charge = self.conventional * current * time
        charge += self.resource_charge(NETWORK, states, current, time)
        for column, sign in self.diodes:
            charge += sign * self.diode_charge(column, states, current, time)
        gained = self.soma(states, current, time) - states[:, SOMA]
        return self.resistance * charge - self.tau * gained

    def _left_of_diode(self, column: int, states: Floats, current: Floats, time: Floats) -> Floats:
        """The part of its charge that has not yet leaked off the soma."""
        length = np.minimum(time, _SOMA_MEMORY * self.tau)
        return _integral(
            lambda at: np.exp((at - time) / self.tau) / self.node(column, states, current, at),
            time - length + _SOMA_PANELS[:, None] * length,
        )

    def _fed(
        self, columns: slice, states: Floats, current: Floats, time: Floats
    ) -> tuple[Nodes, Floats, Floats, Floats]:
        chosen = np.arange(states.shape[1])[columns]
        chosen = chosen[self.nodes.gain[chosen] > 0]
        return self.nodes[chosen], states[:, chosen], current[:, None], time[:, None]


Formula = Callable[[Floats, Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class _Block:
    circuit: Circuit
    state: Floats
    currents: Floats
    lengths: Floats


def _solve(block: _Block) -> Floats:
    return _states_and_firings(block)[0]


@lru_cache(maxsize=16)
def _states_and_firings(block: _Block) -> tuple[Floats, list[int]]:
    """The state as each segment begins and as the last one ends: too big to keep for all blocks.

    With it, the segments at whose end the soma fires.
    """
    circuit, currents, lengths = block.circuit, block.currents, block.lengths
    states = np.empty((len(lengths) + 1, len(block.state)))
    states[0] = block.state
    nodes, cap = states[:, :SOMA], circuit.nodes.cap
    # A train has only a few kinds of segment.
    kinds, which = np.unique(currents + 1j * lengths, return_inverse=True)
    steps = list(zip(*circuit.nodes.step(kinds.real[:, None], kinds.imag[:, None]), strict=True))
    for before, after, kind in zip(nodes[:-1], nodes[1:], which.tolist(), strict=True):
        factor, term = steps[kind]
        np.minimum(factor * before + term, cap, out=after)
    soma, firings = [float(block.state[SOMA])], []
    rises = circuit.soma_rise(states[:-1], currents, lengths)
    highest = np.where((currents > 0) & (lengths > 0), circuit.threshold, np.inf)
    terms = np.column_stack((np.exp(-lengths / circuit.tau), rises, highest)).tolist()
    for segment, (decay, rise, threshold) in enumerate(terms):
        if (level := soma[-1] * decay + rise) > threshold:
            firings.append(segment)
            level = 0.0
        soma.append(level)
    states[:, SOMA] = soma
    return states, firings


class Course:
    """The circuit from the first of `starts` on. The last current holds for good."""

    def __init__(self, circuit: Circuit, state: Floats, starts: Floats, currents: Floats) -> None:
        self.circuit, self._starts = circuit, starts
        lengths = np.diff(starts, append=starts[-1])
        self._blocks: list[_Block] = []
        for first in range(0, len(starts), _SEGMENTS_PER_BLOCK):
            if self._blocks:
                state = _solve(self._blocks[-1])[-1].copy()
            part = slice(first, first + _SEGMENTS_PER_BLOCK)
            self._blocks.append(_Block(circuit, state, currents[part], lengths[part]))

    def state(self, time: float) -> Floats:
        segment = self._segment(time)
        block, row = self._blocks[segment // _SEGMENTS_PER_BLOCK], segment % _SEGMENTS_PER_BLOCK
        states, current = _solve(block)[row : row + 1], block.currents[row : row + 1]
        elapsed = time - self._starts[segment : segment + 1]
        nodes = self.circuit.nodes.after(states[0, :SOMA], current, elapsed)
        return np.concatenate((nodes, self.circuit.soma(states, current, elapsed)))

    def firings(self) -> Floats:
        """The times at which the soma fires."""
        ends = [
            number * _SEGMENTS_PER_BLOCK + segment + 1
            for number, block in enumerate(self._blocks)
            for segment in _states_and_firings(block)[1]
        ]
        return np.asarray(self._starts[np.array(ends, int)])

    def signal(self, value: Formula, area: Formula | None = None) -> Curve:
        def at(times: Floats) -> Floats:
            segments = np.maximum(np.searchsorted(self._starts, times, "right") - 1, 0)
            return self._evaluate(value, segments, times)

        if area is None:
            return Curve(at, self._starts)

        def between(start: float, stop: float) -> float:
            segments = np.arange(self._segment(start), self._segment(stop) + 1)
            ends = np.append(self._starts[segments[1:]], stop)
            unwanted = self._evaluate(area, segments[:1], np.array([start]))
            return float(self._evaluate(area, segments, ends).sum() - unwanted[0])

        return Integrable(at, self._starts, area=between)

    def _segment(self, time: float) -> int:
        return max(int(np.searchsorted(self._starts, time, "right")) - 1, 0)

    def _evaluate(self, formula: Formula, segments: Integers, times: Floats) -> Floats:
        elapsed = np.maximum(times - self._starts[segments], 0.0)
        blocks, rows = np.divmod(segments, _SEGMENTS_PER_BLOCK)
        values = np.empty(len(times))
        first = 0
        while first < len(times):
            block = self._blocks[blocks[first]]
            last = min(
                int(np.searchsorted(blocks, blocks[first], "right")), first + _SAMPLES_AT_ONCE
            )
            part = rows[first:last]
            values[first:last] = formula(
                _solve(block)[part], block.currents[part], elapsed[first:last]
            )
            first = last
        return values
