import signal
import threading
from dataclasses import replace

import pytest

from synbench.bench.interrupts import Stopped, signals_raise, signals_wait
from synbench.bench.shutdown import ShutdownStep, play
from synbench.core.capabilities import SwitchOff
from synbench.core.clock import VirtualClock
from synbench.core.errors import BenchFault, LinkError
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.link import LinkDown
from synbench.sim_backends.faults import Fault


class ScriptedLink:
    def __init__(self, clock, sent, replies):
        self.wiring, self.lock = InstrumentWiring("any", "any", timeout=30), threading.RLock()
        self._clock, self._sent, self._replies = clock, sent, iter(replies)

    def write(self, text):
        self._sent.append((text, self._clock.now()))

    def query(self, text):
        reply = next(self._replies, LinkDown("dead"))
        if isinstance(reply, Exception):
            self._clock.sleep(self.wiring.timeout)
            raise reply
        return reply


def step(pin, instrument, settle=0.0, query="ON?"):
    return ShutdownStep(pin, instrument, SwitchOff((pin,), query, ("0",), settle), pin == "vdd")


def played(steps, others=None, **replies):
    clock, sent = VirtualClock(), []
    links = {name: ScriptedLink(clock, sent, each) for name, each in replies.items()}
    unconfirmed = play(steps, links, clock, others or {})
    assert all(link.wiring.timeout == 30 for link in links.values())
    return unconfirmed, sent


def test_a_rail_waits_until_the_pins_before_it_have_fallen():
    steps = [step("a", "x", settle=0.5), step("b", "x", settle=0.1), step("vdd", "x")]
    assert played(steps, x="000") == ([], [("a", 0), ("b", 0), ("vdd", 0.5)])


def test_a_mute_instrument_gets_its_commands_in_turn_and_holds_nobody_up():
    steps = [step("a", "mute"), step("b", "mute"), step("c", "mute"), step("vdd", "x")]
    unconfirmed, sent = played(steps, mute=[], x="0")
    assert unconfirmed == ["a", "b", "c"]
    assert list(dict.fromkeys(pin for pin, _ in sent)) == ["a", "b", "c", "vdd"]
    assert dict(sent)["vdd"] < 1


def test_a_slow_instrument_is_confirmed_at_the_end():
    assert played([step("a", "x"), step("vdd", "x")], x=[LinkError("late"), "0", "0"])[0] == []


def test_an_output_that_stays_on_is_named():
    assert played([step("a", "x"), step("vdd", "y")], x="1111", y="0")[0] == ["a"]


def test_a_pin_that_cannot_be_read_back_is_sent_and_no_failure():
    assert played([step("a", "x", query="")], x=[]) == ([], [("a", 0)])


def test_an_adapter_that_raises_does_not_keep_the_rail_on():
    coded = [replace(step(pin, "code"), how=None) for pin in "ab"]
    others = {"a": lambda: 1 / 0, "b": lambda: True}
    assert played([*coded, step("vdd", "x")], others, x="0")[0] == ["a"]


def test_a_signal_waits_for_the_block_and_then_strikes():
    done = []

    def signalled():
        with signals_raise(), signals_wait():
            signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGINT)
            done.append(True)

    with pytest.raises(Stopped, match="SIGTERM"):
        signalled()
    assert done
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_an_output_that_will_not_go_off_is_named_and_the_rest_are_off(simulate):
    bench = simulate(fault="noop-shutdown@smu:40")
    for _ in range(40):
        bench.pins["ibias"].read_current()
    with pytest.raises(BenchFault, match=r"not confirmed off: voff .*, ibias"):
        bench.close()
    assert "NOT confirmed off: voff, ibias" in repr(bench)
    assert bench.truth["pins"]["vdd"] == 0


@pytest.mark.parametrize("name", ["fg-transistor", "fg-transistor-keithley"])
@pytest.mark.parametrize("mode", ["read", "inject"])
def test_the_rail_stays_up_for_a_drain_that_is_stuck_at_its_level(simulate, name, mode):
    bench = simulate(name)
    bench._bench.enter(mode)
    before = bench.truth["g"]
    bench._runner.connection.rack.injector.pending.append(Fault("noop-shutdown", "smu"))
    with pytest.raises(BenchFault, match=r"not confirmed off: vd .*vdd"):
        bench.close()
    assert not bench.truth["damaged"]
    assert bench.truth["g"] == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("kind", ["peer-closed-spin", "wedged-after-timeout"])
@pytest.mark.parametrize("instrument", ["biases", "tunnel"])
def test_a_link_that_fails_during_the_shutdown_is_mended_before_the_rail_falls(
    simulate, kind, instrument
):
    bench = simulate()
    injector = bench._runner.connection.rack.injector
    injector.pending.append(Fault(kind, instrument))
    bench.close()
    assert injector.struck
    assert not bench.truth["damaged"]
    assert not any(bench.truth["pins"].values())
