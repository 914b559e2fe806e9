"""Instruments on a board of resistors, talked to in bytes."""

import math
from itertools import pairwise

import numpy as np
import pytest

from synbench.core.clock import VirtualClock
from synbench.core.wiring import Channel, PinWiring
from synbench.sim_backends.board import Board
from synbench.sim_backends.chip_model import ChipModel, Response
from synbench.sim_backends.instruments.registry import SIMULATORS
from synbench.sim_backends.scpi_syntax import block_extent
from synbench.sim_backends.signals import Steady


class Resistors(ChipModel):
    """Every pin has `ohms` to ground, and what it has seen is kept."""

    pulsed = frozenset({"train"})

    def __init__(self, ohms):
        self.ohms = ohms
        self.changes = {}
        self.rises = set()

    def advance(self, stimulus):
        levels = dict(stimulus.levels)
        for pin in ("a", "b", "c", "train"):
            history = self.changes.setdefault(pin, [(0.0, 0.0)])
            if levels.get(pin, 0.0) != history[-1][1]:
                history.append((stimulus.start, levels.get(pin, 0.0)))
        if "train" in stimulus.pulses:
            self.pulses = stimulus.pulses["train"]
            self.rises.update(self.pulses.rises[:20_000].round(9).tolist())
        return Response(
            {pin: Steady(level * self.ohms) for pin, level in levels.items()},
            {pin: Steady(level / self.ohms) for pin, level in levels.items()},
        )

    def truth(self):
        return {}


class Client:
    def __init__(self, board, instrument, **link):
        self.board, self.instrument = board, instrument
        self.link = instrument.connect(**link)

    def send(self, *messages):
        for message in messages:
            self.board.sync()
            self.link.write((message.encode() if isinstance(message, str) else message) + b"\n")

    def receive(self, timeout=5.0):
        deadline = self.board.clock.now() + timeout
        while not (reply := self.link.read()) and self.board.now < deadline:
            self.wait(max(min(self.board.next_event(), deadline) - self.board.clock.now(), 1e-12))
        return reply

    def wait(self, seconds):
        self.board.clock.sleep(seconds)
        self.board.sync()

    def ask(self, query, timeout=5.0):
        self.send(query)
        return self.receive(timeout).decode("latin-1").removesuffix("\n")

    def numbers(self, query):
        return [float(text) for text in self.ask(query).split(",")]

    def number(self, query):
        return float(self.ask(query))

    def codes(self, query, kind="u1"):
        self.send(query)
        reply = self.receive()
        begin, end = block_extent(reply, 0)
        assert reply[end:] == b"\n"
        return np.frombuffer(reply[begin:end], kind)

    def errors(self):
        codes, query, sign = [], "SYST:ERR?", 1
        if self.instrument.identity.startswith("TEKTRONIX"):
            self.ask("*ESR?")
            query, sign = "EVMSG?", -1
        while code := int(self.ask(query).split(",")[0]):
            codes.append(sign * code)
        return codes

    def set(self, *messages):
        self.send(*messages)
        assert self.errors() == []

    def level(self, pin="a"):
        return self.board.levels()[pin]

    def stays(self, pin="a"):
        """Each level that the pin has left behind, and for how long it was held."""
        changes = self.board.model.changes[pin]
        return [(a[1], b[0] - a[0]) for a, b in pairwise(changes)]


@pytest.fixture(scope="session")
def source():
    """A supply or an SMU, whose channels feed the pins a, b and c."""

    def build(driver, ohms=1e6, unit="V", seed=1, ideal=True, **link):
        pins = {pin: PinWiring(unit, unit, Channel("x", n)) for n, pin in enumerate("abc", 1)}
        board = Board(Resistors(ohms), pins, VirtualClock())
        return Client(board, SIMULATORS[driver]("x", board, seed, ideal), **link)

    return build


@pytest.fixture(scope="session")
def pair():
    """A generator, and a scope whose channel 1 watches it."""

    def build(generator, scope, load=math.inf, probe=10.0):
        wire = PinWiring("V", "V", Channel("g", 1), load=load, sense=Channel("s", 1), probe=probe)
        board = Board(Resistors(1e6), {"train": wire}, VirtualClock())
        return (
            Client(board, SIMULATORS[generator]("g", board, 1, True)),
            Client(board, SIMULATORS[scope]("s", board, 1, True)),
        )

    return build
