"""The firmware's PIO programs, through another's assembler and emulator, and the driver's ends."""

import runpy
import sys
from collections import deque
from importlib.resources import files
from types import FunctionType, SimpleNamespace

import numpy as np
import pytest

from synbench import Spikes
from synbench.instruments import pico_events

pioasm, pioemu = pytest.importorskip("adafruit_pioasm"), pytest.importorskip("pioemu")

WIDTH, ASKING, ANSWERING = 6, 8, 9
CYCLES_PER_SECOND = 8e6


class Listing:
    """Stands in for `rp2.asm_pio`, and writes the text that an assembler takes."""

    def __init__(self, **settings):
        self.lines, self.wrap_target = [], 0

    def __call__(self, program):
        words = {name: name for name in ("pins", "pin", "x", "osr", "null", "noblock")}
        for name in ("jmp", "wait", "in_", "out", "push", "pull", "mov", "set", "nop"):
            words[name] = lambda *given, name=name: self._add(name.rstrip("_"), given)
        words |= {"x_dec": "x--", "invert": "~".__add__, "wrap_target": self._wrap}
        words["label"] = lambda name: self.lines.append(f"{name}:")
        FunctionType(program.__code__, words, closure=program.__closure__)()
        return list(pioasm.assemble("\n".join(self.lines))), self.wrap_target

    def __getitem__(self, delay):
        self.lines[-1] += f" [{delay}]"

    def _add(self, name, given):
        self.lines.append(f"{name} {', '.join(map(str, given))}")
        return self

    def _wrap(self):
        self.wrap_target = sum(not line.endswith(":") for line in self.lines)


@pytest.fixture
def firmware(monkeypatch):
    constants = SimpleNamespace(OUT_LOW=2, OUT_HIGH=3, JOIN_RX=2, SHIFT_RIGHT=1)
    for name in ("machine", "micropython", "uctypes", "rp2"):
        fake = SimpleNamespace(Pin=None, PIO=constants, asm_pio=Listing)
        monkeypatch.setitem(sys.modules, name, fake)
    monkeypatch.setattr(pico_events, "_LEAD", 10e-6)  # The emulator is slow.
    return runpy.run_path(str(files("synbench.data") / "firmware/main.py"))


def test_both_programs_fit_one_pio(firmware):
    programs = firmware["receiver_program"], firmware["sender_program"]
    assert sum(len(program(12, 1)[0]) for program in programs) <= 32


@pytest.mark.parametrize("active", [0, 1])
def test_the_receiver_keeps_time_through_handshakes_of_any_length(firmware, active):
    draw = np.random.default_rng(active)
    starts = 100 + np.cumsum(draw.integers(60, 120, 60))
    waiting = deque(
        zip(starts, draw.integers(64, size=60), draw.integers(25, size=60), strict=True)
    )
    expected, answered_at, words = list(waiting), None, []

    def chip(state: pioemu.State):
        nonlocal answered_at
        if answered_at is None and state.pin_values >> ANSWERING & 1 == active:
            answered_at = state.clock
        if answered_at is not None and state.pin_values >> ANSWERING & 1 != active:
            answered_at = None
            waiting.popleft()
        start, address, lag = waiting[0] if waiting else (np.inf, 0, 0)
        asks = state.clock >= start and (answered_at is None or state.clock < answered_at + lag)
        return int(address * asks | (asks == active) << ASKING)

    opcodes, wrap_target = firmware["receiver_program"](WIDTH, active)
    for _, state in pioemu.emulate(
        opcodes,
        stop_when=lambda opcode, state: state.clock > starts[-1] + 100,
        initial_state=pioemu.State(
            pin_directions=1 << ANSWERING, pin_values=1 - active << ANSWERING
        ),
        input_source=chip,
        shift_isr_right=False,
        set_base=ANSWERING,
        set_count=1,
        jmp_pin=ASKING,
        wrap_target=wrap_target,
    ):
        while state.receive_fifo:
            words.append(state.receive_fifo.popleft())
    recording = pico_events.Recording(WIDTH, 1e-3)
    recording.add(0, len(words), 2e-3, np.array(words, "<u4").tobytes())
    spikes = recording.spikes()
    assert spikes.addresses.tolist() == [address for _, address, _ in expected]
    assert spikes.times + 10e-6 == pytest.approx(starts / CYCLES_PER_SECOND, abs=1e-6)


@pytest.mark.parametrize("active", [0, 1])
def test_the_sender_is_on_time_for_a_chip_that_answers_within_a_microsecond(firmware, active):
    draw, request = np.random.default_rng(active), 8
    sent = Spikes.at(np.cumsum(draw.integers(4, 20, 40)) * 1e-6, draw.integers(1, 32, size=40))
    words, _ = pico_events.schedule(sent)
    seen, levels = [], [(-np.inf, 1 - active)]

    def acknowledge(state: pioemu.State):
        return next(level for at, level in reversed(levels) if at + 7 <= state.clock)

    # The emulator reads from line 0, so that is the acknowledge, and the address lies above it.
    for before, state in pioemu.emulate(
        firmware["sender_program"](5, active)[0],
        stop_when=lambda opcode, state: state.clock > sent.times[-1] * CYCLES_PER_SECOND + 120,
        initial_state=pioemu.State(
            pin_directions=0x1FE,
            pin_values=1 - active << request,
            transmit_fifo=deque(np.frombuffer(words, "<u4").tolist()),
        ),
        input_source=acknowledge,
        out_base=1,
        out_count=5,
        set_base=request,
        set_count=1,
    ):
        if (level := state.pin_values >> request & 1) != levels[-1][1]:
            levels.append((before.clock, level))
            seen += [(before.clock, before.pin_values >> 1 & 31)] * (level == active)
        if not state.transmit_fifo and len(levels) > 2 * len(sent.times):
            break
    cycles, addresses = np.array(seen).T
    assert addresses.tolist() == sent.addresses.tolist()
    assert cycles / CYCLES_PER_SECOND - 10e-6 == pytest.approx(sent.times, abs=0.3e-6)


def test_times_are_unwrapped_and_what_cannot_be_dated_is_lost():
    recording, ticks = pico_events.Recording(12, 5.0), np.array([0.3e6, 1.2e6, 1.5e6, 4.9e6], int)
    words = (7 << 20 | ~ticks % 2**20).astype("<u4")
    reports = [(0, 1, 0.5), (1, 1, 1.0), (1, 3, 1.6), (3, 4, 5.1)]
    for first, written, elapsed in reports:
        recording.add(first, written, elapsed, words[first:written].tobytes())
    spikes = recording.spikes()
    assert spikes.times == pytest.approx([0.298, 1.198, 1.498])
    assert (spikes.lost, recording.is_complete) == (1, True)
