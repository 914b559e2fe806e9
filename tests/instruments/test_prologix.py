"""Simulated instruments behind a mock of a Prologix adapter, reached through pyvisa-py."""

import os
import re
import select
import socket
import threading
import time
from contextlib import suppress

import pytest
import pyvisa

from synbench import check_bench
from synbench.bench.lock import Claim
from synbench.bench.shutdown import ShutdownStep
from synbench.bench.takeover import _Rack
from synbench.bench.watchdog import orders_for
from synbench.core.addresses import behind_prologix, plain_address
from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.clock import RealClock
from synbench.core.errors import LinkError
from synbench.core.wiring import InstrumentWiring, Wiring
from synbench.instruments.link import Link
from synbench.instruments.registry import DRIVERS
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack

BUS = {24: "keithley-2400", 5: "keysight-e36312a"}
ECHO = 9
SETUP = SourceSetup(span=2.0, compliance=1e-2, ceiling=3.0)
LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*)[\r\n]", re.DOTALL)


class Adapter:
    """One client at a time. At `ECHO`, a device gives back the block that it was last sent."""

    def __init__(self, kind):
        wirings = {str(at): InstrumentWiring(driver, "GPIB") for at, driver in BUS.items()}
        self.rack = Rack(Wiring("mosfet", "", wirings, {}), RealClock(), SimOptions())
        self.devices = {at: self.rack.connect(str(at)) for at in BUS}
        self.settings, self.heard, self.links, self.clients = {}, [], [], 0
        self.block = self.echo = b""
        self.is_stopped = self.hangs_up = False
        if kind == "serial":
            self.near, self.far = os.openpty()
            self.name = f"PRLGX-ASRL::{os.ttyname(self.far)}"
        else:
            self.listener = socket.create_server(("127.0.0.1", 0))
            self.name = f"PRLGX-TCPIP::127.0.0.1::{self.listener.getsockname()[1]}"
        self.thread = threading.Thread(target=getattr(self, f"_on_{kind}"), daemon=True)
        self.thread.start()

    def link(self, address, timeout=3.0):
        wiring = InstrumentWiring(BUS.get(address, ""), f"{self.name}::{address}::INSTR", timeout)
        manager = pyvisa.ResourceManager("@py")
        self.links.append(Link(str(address), wiring, lambda: manager, RealClock(), lambda *_: None))
        return self.links[-1]

    def driver(self, address):
        driver = DRIVERS[BUS[address]](self.link(address))
        driver.connect()
        return driver

    def _on_serial(self):
        self._serve(self.near, lambda n: os.read(self.near, n), lambda b: os.write(self.near, b))
        os.close(self.near)
        os.close(self.far)

    def _on_ethernet(self):
        with self.listener:
            while not self.is_stopped:
                if select.select([self.listener], [], [], 0.02)[0]:
                    self.clients += 1
                    with self.listener.accept()[0] as client, suppress(OSError):
                        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        self._serve(client, client.recv, client.sendall)
                    self.hangs_up = False

    def _serve(self, source, receive, send):
        pending = b""
        while not (self.is_stopped or self.hangs_up):
            if select.select([source], [], [], 0.02)[0]:
                if not (data := receive(4096)):
                    return
                pending += data
            while line := LINE.match(pending):
                pending = pending[line.end() :]
                send(self._obey(line[1]))

    def _obey(self, line):
        self.rack.board.sync()
        self.heard.append(line)
        address = int(self.settings.get(b"addr", 0))
        device = self.devices.get(address)
        word, _, value = line.removeprefix(b"++").partition(b" ")
        if not line.startswith(b"++"):
            data = re.sub(rb"\x1b(.)|\+", lambda m: m[1] or b"", line, flags=re.DOTALL)
            if device and data:
                device.write(data if data.endswith(b"\n") else data + b"\n")
            elif address == ECHO:
                self.block = data[5:] if data.startswith(b"DATA ") else self.block
                replies = {b"*IDN?\n": b"A,B,1,1\n", b":SYST:ERR?\n": b'0,"No error"\n'}
                self.echo = replies.get(data, self.block)
        elif word == b"ver":
            return b"Prologix GPIB-ETHERNET Controller version 01.06.06.00\r\n"
        elif word == b"clr" and device:
            device.clear()
        elif word == b"read":
            return self.echo if address == ECHO else self._read(device)
        else:
            self.settings[word] = value
        return b""

    def _read(self, device):
        end = time.monotonic() + int(self.settings[b"read_tmo_ms"]) / 1e3
        while not (reply := device.read() if device else b"") and time.monotonic() < end:
            time.sleep(0.005)
            self.rack.board.sync()
        return reply


@pytest.fixture(params=["ethernet", "serial"])
def adapter(request):
    if request.param == "serial":
        pytest.importorskip("termios")
    yield (made := Adapter(request.param))
    for link in made.links:
        link.close()
    made.is_stopped = True
    made.thread.join()


on_ethernet = pytest.mark.parametrize("adapter", ["ethernet"], indirect=True)


@on_ethernet
def test_the_mock_serves_an_independent_client(adapter):
    manager = pyvisa.ResourceManager("@py")
    board = adapter.name.replace("TCPIP", "TCPIP7")
    with manager.open_resource(f"{board}::INTFC"), manager.open_resource("GPIB7::24::INSTR") as smu:
        assert "MODEL 2400" in smu.query("*IDN?")


def test_two_threads_share_the_bus(adapter):
    smu, rails = adapter.driver(24), adapter.driver(5)
    heard = []
    other = threading.Thread(
        target=lambda: heard.extend(rails.link.query("*IDN?") for _ in "12345")
    )
    other.start()
    smu.channel(1).source_voltage(SETUP)
    smu.channel(1).set_voltage(1.5)
    assert smu.channel(1).read_voltage(MeterSetup(2, 0.002)).value == pytest.approx(1.5, abs=2e-3)
    other.join()
    assert heard == [rails.link.identity] * 5
    assert (smu.link.clears, rails.link.clears) == (0, 0)


def test_a_block_keeps_every_byte(adapter):
    link, payload = adapter.link(ECHO), bytes(range(256)) + b"\n++addr 5\n\r"
    link.write_block("DATA ", payload)
    assert link.query_block("DATA?") == payload
    assert link.query("*IDN?") == "A,B,1,1"


@on_ethernet
def test_a_slow_reply_is_asked_for_until_it_comes(adapter):
    link = adapter.driver(24).link
    link.write(":SOUR:DEL 0.8;:OUTP ON;:FORM:ELEM VOLT")
    adapter.heard.clear()
    assert float(link.query(":READ?")) == pytest.approx(0, abs=0.01)
    assert adapter.heard.count(b"++read eoi") > 1


@on_ethernet
def test_a_mute_instrument_leaves_the_others_their_connection(adapter):
    rails = adapter.driver(5)
    with pytest.raises(LinkError, match=r"no answer to '\*IDN\?'"):
        adapter.link(7, timeout=0.5).identify()
    assert rails.link.query("*IDN?") == rails.link.identity
    assert adapter.clients == 1


@on_ethernet
def test_every_link_recovers_from_a_lost_connection(adapter):
    drivers = adapter.driver(24), adapter.driver(5)
    adapter.hangs_up = True
    while adapter.hangs_up:
        time.sleep(0.01)
    assert [each.channel(1).is_on() for each in drivers] == [False, False]
    assert adapter.clients == 2


def test_the_watchdog_switches_the_whole_bus_off(adapter):
    drivers = {str(at): adapter.driver(at) for at in BUS}
    for driver in drivers.values():
        driver.channel(1).source_voltage(SETUP)
    steps = [
        ShutdownStep(name, name, driver.channel(1).how_to_switch_off(), is_rail=name == "5")
        for name, driver in drivers.items()
    ]
    links = {name: driver.link for name, driver in drivers.items()}
    orders = orders_for(steps, links, Claim({}), "@py")
    for link in links.values():
        link.close()
    watched = _Rack(orders, RealClock(), lambda *_: None)
    watched.switch_off(watched.pending)
    assert watched.pending == []
    assert not any(driver.channel(1).is_on() for driver in drivers.values())


def test_a_bus_is_locked_as_a_whole():
    assert behind_prologix("prlgx-tcpip::lab::24::instr") == ("TCPIP::lab::1234::SOCKET", 24)
    assert behind_prologix("PRLGX-ASRL::COM3::5::INSTR") == ("ASRL3::INSTR", 5)
    one, other = "PRLGX-ASRL::COM3::5::INSTR", "PRLGX-ASRL0::3::24::INSTR"
    assert plain_address(one) == plain_address(other) != plain_address(one.replace("3", "4"))


@on_ethernet
@pytest.mark.parametrize("ending", ["INTFC", "31::INSTR"])
def test_a_wrong_address_shows_the_right_form(adapter, ending):
    link = adapter.link(24)
    link.wiring = InstrumentWiring("", f"{adapter.name}::{ending}")
    with pytest.raises(LinkError, match="PRLGX-TCPIP::HOST::24::INSTR"):
        link.open()


def test_a_dry_run_needs_no_adapter(bench_file):
    path = bench_file(("GPIB0::5::INSTR", "PRLGX-ASRL::/dev/absent::5::INSTR"), name="agc")
    assert check_bench(path, dry_run=True).ready
