import socket
import struct

import pytest
import pyvisa

from synbench.core.clock import RealClock
from synbench.core.wiring import Channel, InstrumentWiring, PinWiring, Wiring
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack
from synbench.sim_backends.server import Server

SLOW_READING = b":SOUR:DEL 0.1;:OUTP ON;:READ?\n"


@pytest.fixture
def rack():
    instruments = {
        "smu": InstrumentWiring("keithley-2400", "GPIB0::24::INSTR"),
        "rails": InstrumentWiring("keysight-e36312a", "GPIB0::5::INSTR"),
    }
    pins = {"vdd": PinWiring("V", "V", Channel("smu", 1))}
    return Rack(Wiring("agc", "test", instruments, pins), RealClock(), SimOptions(ideal=True))


def dial(server, name="smu"):
    _, host, port, _ = server.resources[name].split("::")
    assert host == "127.0.0.1"
    return socket.create_connection((host, int(port)), timeout=10)


def ask(link, message):
    link.sendall(message)
    with link.makefile("rb") as replies:
        return replies.readline()


def test_pyvisa_py_reaches_each_instrument(rack):
    with Server(rack) as server:
        manager = pyvisa.ResourceManager("@py")
        for name, model in {"smu": "2400", "rails": "E36312A"}.items():
            with manager.open_resource(server.resources[name], read_termination="\n") as instrument:
                assert model in instrument.query("*IDN?")


def test_clients_share_an_instrument_but_not_their_replies(rack):
    with Server(rack) as server, dial(server) as first, dial(server) as second:
        first.sendall(b":SOUR:VO")
        assert ask(second, b":SOUR:VOLT 1.5;*OPC?\n") == b"1\n"
        assert float(ask(first, b"LT?\n")) == 1.5


def test_a_slow_reply_takes_real_time_and_reaches_a_client_that_has_stopped_sending(rack):
    with Server(rack) as server, dial(server) as link, link.makefile("rb") as replies:
        began = rack.clock.now()
        link.sendall(SLOW_READING)
        link.shutdown(socket.SHUT_WR)
        assert replies.read().count(b",") == 4
        assert rack.clock.now() - began >= 0.1


@pytest.mark.parametrize("reset", [False, True])
def test_a_dead_clients_commands_still_run(rack, reset):
    with Server(rack) as server, dial(server) as survivor:
        with dial(server) as doomed:
            assert ask(doomed, b"*OPC?\n" + SLOW_READING + b":SOUR:VOLT 1.5\n") == b"1\n"
            doomed.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))
        while float(ask(survivor, b":SOUR:VOLT?\n")) != 1.5:
            assert rack.clock.now() < 10
    assert rack.truth()["pins"]["vdd"] == 1.5


def test_what_arrives_just_before_the_end_still_runs(rack):
    with Server(rack) as server, dial(server) as link:
        link.sendall(b":SOUR:VOLT 1;:OUTP ON\n")
    rack.clock.sleep(0.05)
    assert rack.truth()["pins"]["vdd"] == 1


def test_a_client_that_never_reads_stalls_no_other(rack):
    with Server(rack) as server, dial(server) as deaf, dial(server) as other:
        assert ask(deaf, b":SENS:CURR:NPLC 0.01;:SOUR:DEL 0;:TRIG:COUN 50;:OUTP ON;:READ?\n")
        deaf.sendall(b":FETC?\n" * 3000)  # Ten megabytes of replies.
        for _ in range(20):
            assert ask(other, b"*OPC?\n") == b"1\n"


def test_closing_hangs_up_on_clients(rack):
    with Server(rack) as server:
        link = dial(server)
        assert ask(link, b"*OPC?\n") == b"1\n"
    with link:
        assert link.recv(1) == b""
