import math

import numpy as np
import pytest

from synbench.core.clock import VirtualClock
from synbench.core.wiring import Channel, PinWiring
from synbench.sim_backends.board import Board, Drive
from synbench.sim_backends.models.registry import MODELS
from synbench.sim_backends.pads import Defects

PINS = {pin: PinWiring("V", "V", Channel(pin, 1)) for pin in ("vdd", "vg", "vd", "vtun")}


def build(**defects):
    model = MODELS["fg-transistor"](None, {}, np.random.default_rng(0))
    defects = Defects(**{kind: frozenset([pin]) for kind, pin in defects.items()})
    return Board(model, PINS, VirtualClock(), defects)


def answer(board, pin, unit, level):
    terminal = board.terminal(Channel(pin, 1))
    terminal.drive(Drive(unit, level))
    return terminal.record("A" if unit == "V" else "V").latest()


def test_a_pad_is_a_diode_from_ground_and_to_the_supply_unless_it_tunnels():
    board = build()
    assert answer(board, "vg", "A", -1e-6) == pytest.approx(-0.6, abs=0.01)
    assert answer(board, "vg", "A", -1e-5) == pytest.approx(-0.66, abs=0.01)
    assert answer(board, "vg", "A", 1e-6) == pytest.approx(0.6, abs=0.01)
    assert answer(board, "vtun", "A", 1e-6) == math.inf
    assert board.model.damage is None


def test_an_empty_socket_conducts_nothing_and_spares_the_die():
    board = build()
    board.pads.has_die = False
    assert answer(board, "vg", "A", -1e-6) == -math.inf
    assert answer(board, "vdd", "V", 20.0) == 0
    assert board.model.damage is None


def test_an_open_and_a_short():
    assert answer(build(open="vg"), "vg", "A", -1e-6) == -math.inf
    assert answer(build(open="vdd"), "vg", "A", 1e-6) == math.inf
    assert answer(build(short="vg"), "vg", "V", 0.1) == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("volts", "seconds", "dies"), [(2.5, 0.2, False), (2.5, 1, True), (0.1, 100, False)]
)
def test_a_latch_holds_until_the_supply_is_gone_and_kills_by_heat(volts, seconds, dies):
    board = build(latchup="vg")
    assert answer(board, "vdd", "V", 2.5) == 0
    answer(board, "vg", "V", 1.0)
    answer(board, "vg", "V", 0.0)
    assert answer(board, "vdd", "V", volts) == pytest.approx(volts / 50)
    board.clock.sleep(seconds)
    board.sync()
    assert (board.model.damage is not None) == dies
    answer(board, "vdd", "V", 0.0)
    assert answer(board, "vdd", "V", 2.5) == 0
