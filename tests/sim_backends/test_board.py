import math

import numpy as np
import pytest

from synbench.core.clock import VirtualClock
from synbench.core.wiring import Channel, PinWiring
from synbench.sim_backends.board import Board, Drive
from synbench.sim_backends.models.registry import MODELS
from synbench.sim_backends.signals import Schedule

GENERATOR, WATCHER, SCOPE, SUPPLY, SMU = (Channel(name, 1) for name in "abcde")
SYNAPSE = {
    "vdd": PinWiring("V", "V", SUPPLY),
    "vc": PinWiring("V", "V", fixed=5.0),
    "ibias": PinWiring("A", "A", fixed=1e-7),
    "voff": PinWiring("V", "V", SMU, scale=0.01),
    "pre": PinWiring("V", "V", GENERATOR, sense=WATCHER),
    "tran": PinWiring("V", "V", SCOPE),
}


def build(chip="stochastic-synapse", pins=SYNAPSE):
    return Board(MODELS[chip](None, {}, np.random.default_rng(0)), pins, VirtualClock())


def wait(board, seconds):
    board.clock.sleep(seconds)
    board.sync()


def burst(board, count, period=1e-3, width=1e-4):
    return Schedule(board.now, np.zeros(1), np.array([width]), period, count)


def test_fixed_pins_follow_the_supply_and_dividers_scale():
    board = build()
    assert (board.levels()["vc"], board.levels()["ibias"]) == (0, 0)
    board.terminal(SUPPLY).drive(Drive("V", 3.0))
    board.terminal(SMU).drive(Drive("V", 0.5))
    expected = {"vdd": 3, "vc": 3, "ibias": 1e-7, "voff": 0.005, "pre": 0, "tran": 0}
    assert board.levels() == expected


def test_events_play_in_order_at_their_own_times():
    board, seen = build(), []
    for time in (2.0, 1.0, 5.0):
        board.schedule(time, lambda: seen.append(board.now))
    wait(board, 3)
    assert (seen, board.now, board.next_event()) == ([1.0, 2.0], 3.0, 5.0)


def test_the_same_spikes_pass_however_often_the_board_is_looked_at():
    def capture(looks):
        board = build()
        board.terminal(SUPPLY).drive(Drive("V", 5.0))
        sent, passed = board.terminal(WATCHER).record("V"), board.terminal(SCOPE).record("V")
        board.terminal(GENERATOR).drive(Drive("V", 0.0, 5.0, burst(board, 200)))
        for _ in range(looks):
            wait(board, 0.25 / looks)
        return sent.render(5e-6, 1e-5, 24_000), passed.render(5e-6, 1e-5, 24_000)

    sent, passed = capture(1)
    assert np.count_nonzero(sent) == 2000
    assert 700 < np.count_nonzero(passed) < 1300
    assert np.all(passed <= sent)
    assert np.array_equal(capture(777), (sent, passed))


@pytest.mark.parametrize(("load", "damaged"), [(50.0, False), (math.inf, True)])
def test_a_generator_set_for_50_ohms_doubles_into_an_open_pin(load, damaged):
    board = build(pins=SYNAPSE | {"pre": PinWiring("V", "V", GENERATOR, load=load)})
    board.terminal(SUPPLY).drive(Drive("V", 5.0))
    board.terminal(GENERATOR).drive(Drive("V", 0.0, 10.0, burst(board, 1), resistance=50.0))
    wait(board, 1)
    assert (board.model.damage is not None) == damaged


def test_pulses_on_a_plain_pin_come_as_changes_of_level():
    def injected(count, width):
        pins = {"vdd": SUPPLY, "vg": SMU, "vd": GENERATOR}
        board = build("fg-transistor", {pin: PinWiring("V", "V", at) for pin, at in pins.items()})
        board.terminal(SUPPLY).drive(Drive("V", 6.0))
        board.terminal(SMU).drive(Drive("V", 5.0))
        board.terminal(GENERATOR).drive(Drive("V", 5.0, 0.0, burst(board, count, width=width)))
        wait(board, 1)
        return board.model.truth()["current"]

    assert injected(1, 5e-5) > 1e-8
    assert injected(10, 5e-6) == pytest.approx(injected(1, 5e-5), rel=1e-6, abs=0)


def test_a_meter_behind_amplifiers_reads_the_exact_mean_of_brief_pulses():
    pins = {
        "vdd": PinWiring("V", "V", fixed=5.0),
        "vbias": PinWiring("V", "V", fixed=0.2),
        "sel0": PinWiring("V", "V", fixed=5.0),
        "iin": PinWiring("A", "V", GENERATOR, scale=1e-7),
        "iout": PinWiring("A", "V", SCOPE, scale=1e-9),
    }
    board = build("depressing-synapse", pins)
    board.terminal(GENERATOR).drive(Drive("V", 0.002, 1.0, burst(board, math.inf, 1e-4, 1e-5)))
    wait(board, 0.01005)
    meter = board.terminal(SCOPE).record("V")
    wait(board, 0.00737)
    wait(board, 0.01263)
    assert meter.mean() == pytest.approx(25e-15 * math.exp(0.14 / 25.85e-3) / 1e-9, rel=1e-6)
