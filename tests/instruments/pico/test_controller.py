"""The same tests, through the same driver, on the firmware and on its simulation."""

import json
import os
import shutil
import subprocess
import time
import tomllib
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
import pyvisa

from synbench import BenchFault, Spikes
from synbench.bench.bench import Bench
from synbench.bench.instrument_set import Backend
from synbench.config.bench_file import parse_wiring
from synbench.config.target import Target
from synbench.core.clock import RealClock, VirtualClock
from synbench.core.errors import CaptureError
from synbench.instruments.conformance import run_conformance
from synbench.sim_backends.backend import resource_manager
from synbench.sim_backends.blank_model import Blank
from synbench.sim_backends.chip_model import Response
from synbench.sim_backends.models.registry import MODELS

HERE = Path(__file__).parent
FIRMWARE = str(files("synbench.data") / "firmware/main.py")
MICROPYTHON = shutil.which("micropython")


class Echo(Blank):
    name = "echo"
    due = Spikes(np.empty(0))

    def advance(self, stimulus):
        times, addresses = list(self.due.times), list(self.due.addresses)
        if taken := stimulus.events.get("taken"):
            for when, address in zip(taken.times + 100e-6, taken.addresses, strict=True):
                times += list(when + 2e-6 * np.arange(20_000)) if address == 15 else [when]
                addresses += [0] * 20_000 if address == 15 else [address + 1]
        times, addresses = np.array(times), np.array(addresses, int)
        now = times < stimulus.stop
        self.due = Spikes(times[~now], addresses=addresses[~now])
        return Response(events={"sent": Spikes(times[now], addresses=addresses[now])})


def wiring_at(resource, mode, device):
    chip = tomllib.loads((HERE / "chip.toml").read_text("utf-8"))
    chip["buses"]["spi"]["mode"], chip["buses"]["twi"]["device"] = mode, device
    pins = {pin: f"pico:dio{line}" for line, pin in enumerate(chip["pins"], -1)}
    pico = {"driver": "raspberry-pi-pico", "resource": resource}
    pins["vdd"] = {"fixed": 3.3}
    return parse_wiring({"format": 1, "chip": chip, "instruments": {"pico": pico}, "pins": pins})


class Simulation:
    def __init__(self, folder, stack, mode, device):
        self.wiring, self.clock = wiring_at("ASRL1::INSTR", mode, device), VirtualClock()
        target = Target.simulating(
            wiring_at("ASRL1::INSTR", mode, 0x48), {"instruments": "ideal"}, 0
        )
        self.rack = target.rack(self.clock)
        self.manager = resource_manager(self.rack)
        stack.callback(self.manager.close)

    def held(self):
        return {name: port.words for name, port in self.rack.board.logic.buses.items()}

    def outputs(self):
        self.rack.board.sync()
        terminals = {w.channel.number: w.channel for w in self.wiring.pins.values() if w.channel}
        drives = {line: self.rack.board.terminal(at).applied for line, at in terminals.items()}
        return {line: int(drive.level > 0) for line, drive in drives.items() if drive}

    def reset(self):
        self.rack.instruments["pico"].reset()


class Firmware:
    def __init__(self, folder, stack, mode, device):
        import tty

        self._near, far = os.openpty()
        tty.setraw(far)
        stack.callback(lambda: (self._stop(), os.close(self._near), os.close(far)))
        self._state = folder / "state.jsonl"
        self._command = [MICROPYTHON, "-X", "heapsize=8M", HERE / "fake_board.py", FIRMWARE]
        self._command += [self._state, str(mode)]
        self._start()
        self.wiring, self.clock = (
            wiring_at(f"ASRL{os.ttyname(far)}::INSTR", mode, device),
            RealClock(),
        )
        self.manager = pyvisa.ResourceManager("@py")

    def _start(self):
        self._process = subprocess.Popen(self._command, stdin=self._near, stdout=self._near)

    def _stop(self):
        self._process.kill()
        self._process.wait()

    def _last(self):
        return json.loads(self._state.read_text().rpartition("\n")[0].splitlines()[-1])

    def held(self):
        return {
            bus: {int(at): w for at, w in ws.items()} for bus, ws in self._last()["held"].items()
        }

    def outputs(self):
        return {int(line): level for line, level in self._last()["outputs"].items()}

    def reset(self):
        self._stop()
        self._start()


@pytest.fixture(params=[Simulation, Firmware])
def board(request, tmp_path, monkeypatch):
    if request.param is Firmware and not (MICROPYTHON and hasattr(os, "openpty")):
        pytest.skip("MicroPython's Unix port is not installed")
    monkeypatch.setitem(MODELS, "echo", Echo)
    with ExitStack() as stack:

        def make(mode=0, device=0x48, powered=True):
            it = request.param(tmp_path, stack, mode, device)
            it.log = []
            backend = Backend(lambda: it.manager, it.clock, lambda *e: it.log.append(e), print)
            it.bench = Bench(Target(it.wiring, 0, {}, None).chip, it.wiring, backend, {})
            stack.callback(it.bench.disconnect)
            it.pico = it.bench._instruments.drivers["pico"]
            it.bench.connect()
            if powered:
                it.bench.power_up()
            return it

        yield make


def test_the_drivers_own_suite_passes(board):
    findings = run_conformance(board(powered=False).pico)
    assert len(findings) > 22
    assert [finding for finding in findings if not finding.passed] == []


@pytest.mark.parametrize("mode", range(4))
def test_registers_arrive_on_every_bus_and_lines_rest(board, mode):
    it = board(mode)
    assert it.held() == {"spi": {3: 500 << 2 | 1}, "chain": {0: 0}, "twi": {0x21: 0}}
    it.bench.set({"v_ref": "1.1 V", "weight[0]": 3, "weight[15]": 4, "i_b": "2 nA", "flag": "high"})
    chain = 3 << 5 | 4 << 50
    assert it.held() == {"spi": {3: 1000 << 2 | 1}, "chain": {0: chain}, "twi": {0x21: 105 << 4}}
    it.bench.audit()
    assert {line for line, level in it.outputs().items() if level} == {2, 22, *[0] * (mode >= 2)}
    assert [entry for entry in it.log if entry[1] == "!"] == []
    it.bench.power_down()
    assert it.bench.unconfirmed == []
    assert it.outputs() == {}


def test_events_come_back_on_the_time_axis_of_those_sent(board):
    bench, draw = board().bench, np.random.default_rng(0)
    sent = Spikes.at(10e-6 * draw.permutation(20_000)[:4096], draw.integers(15, size=4096))
    for _ in range(2):
        came = bench.events("sent", 0.21, stimulus=("taken", sent))
        assert came.addresses.tolist() == (sent.addresses + 1).tolist()
        assert came.times == pytest.approx(sent.times + 100e-6, abs=1.1e-6)


def test_events_that_overflow_the_buffer_are_counted(board):
    bench, flood = board().bench, ("taken", Spikes.at(0.01, 15))
    came = bench.events("sent", 0.1, stimulus=flood, lossy=True)
    assert came.lost > 0
    assert came.lost + len(came.times) == 20_000
    with pytest.raises(CaptureError, match="events from sent were lost"):
        bench.events("sent", 0.1, stimulus=flood)


def test_a_garbled_message_is_not_obeyed_and_a_repeated_one_acts_once(board):
    it = board()
    it.bench.set({"flag": "high"})
    message = next(text for _, way, text in reversed(it.log) if "line 22 1" in text)
    assert it.pico.link.query(message.replace("22 1", "22 0")) == "garbled"
    assert it.outputs()[22] == 1
    it.pico.link.write("OFF 22")
    assert it.pico.link.query(message).split()[1] == "ok"
    assert 22 not in it.outputs()


def test_a_cleared_link_drops_half_a_message_and_keeps_the_lines(board):
    it = board()
    it.pico.link._port.send(b'DO? "7 li', 1.0)
    it.pico.link.recover()
    it.bench.set({"gain": 2})
    assert it.held()["spi"] == {3: 500 << 2 | 2}


def test_a_reset_is_noticed(board):
    it = board()
    it.reset()
    with pytest.raises(BenchFault, match="was reset"):
        it.bench.set({"gain": 2})
    assert not it.bench.is_powered
    it.bench.power_up()
    assert it.held()["spi"] == {3: 500 << 2 | 1}


def test_lines_are_let_go_when_the_host_falls_silent(board):
    it = board()
    it.pico.do("open 200")
    assert it.outputs()
    deadline = time.monotonic() + 10
    while it.outputs() and time.monotonic() < deadline:
        it.clock.sleep(0.1)
    assert it.outputs() == {}
    with pytest.raises(BenchFault, match="heard nothing"):
        it.bench.audit()


def test_a_missing_i2c_device_stops_the_power_up(board):
    it = board(device=0x49, powered=False)
    with pytest.raises(BenchFault, match="no acknowledge"):
        it.bench.power_up()
    assert it.outputs() == {}


@pytest.mark.parametrize(
    ("order", "reason"),
    [
        ("line 25 1", "invalid"),
        ("line", "invalid"),
        ("dance", "invalid"),
        ("take 0", "invalid"),
        ("begin 0 5000", "invalid"),
        ("load 4096 AAAAAAAAAAA=", "invalid"),
        ("shift 0 1 - 2 0 0 8 ff", "undriven"),
        ("port out 10 4 14 15 1", "undriven"),
    ],
)
def test_a_wrong_order_is_refused_and_does_no_harm(board, order, reason):
    pico = board(powered=False).pico
    with pytest.raises(BenchFault, match=f"as {reason}"):
        pico.do(order)
    pico.require_session()
