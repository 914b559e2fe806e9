"""The 2400 through pyvisa-py and pyserial, on a pseudo-terminal."""

import os
import select
import threading

import pytest
import pyvisa

from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.clock import RealClock
from synbench.core.errors import LinkError
from synbench.core.wiring import InstrumentWiring, Wiring
from synbench.instruments.keithley_2400 import Keithley2400
from synbench.instruments.link import Link
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack

termios = pytest.importorskip("termios")
SETUP = SourceSetup(span=2.0, compliance=1e-5, ceiling=16.0)


@pytest.fixture
def serial_2400():
    stop, threads, drivers = threading.Event(), [], []
    near, far = os.openpty()

    def make(panel=None, declared=None, junk=b"", timeout=2.0):
        resource, clock = f"ASRL{os.ttyname(far)}::INSTR", RealClock()
        simulated = InstrumentWiring("keithley-2400", resource, termination=panel)
        rack = Rack(Wiring("mosfet", "", {"smu": simulated}, {}), clock, SimOptions())
        connection = rack.connect("smu", serial=True)

        def serve(junk):
            while not stop.is_set():
                ready = select.select([near], [], [], 0.005)[0]
                rack.board.sync()
                if ready:
                    connection.write(os.read(near, 4096))
                if reply := connection.read():
                    os.write(near, junk + reply)  # After any flush, and ahead of the first reply.
                    junk = b""

        threads.append(threading.Thread(target=serve, args=(junk,)))
        threads[-1].start()
        wiring = InstrumentWiring("keithley-2400", resource, timeout, 19200, declared)
        link = Link("smu", wiring, lambda: pyvisa.ResourceManager("@py"), clock, lambda *_: None)
        drivers.append(Keithley2400(link))
        return drivers[-1], far

    yield make
    stop.set()
    for thread, driver in zip(threads, drivers, strict=True):
        thread.join()
        driver.close()
    os.close(near)
    os.close(far)


@pytest.mark.parametrize(
    ("panel", "declared"), [(None, None), ("\n", "\n"), ("\r\n", "\r\n"), ("\n\r", None)]
)
def test_sources_pulses_and_reads_with_each_reply_ending(serial_2400, panel, declared):
    driver, terminal = serial_2400(panel, declared)
    assert "MODEL 2400" in driver.connect()
    assert termios.tcgetattr(terminal)[4] == termios.B19200
    smu = driver.channel(1)
    smu.source_voltage(SETUP)
    smu.start_pulse(14.5, 0.02)
    assert smu.finish_pulse().flag == ""
    smu.set_voltage(1.5)
    assert smu.read_voltage(MeterSetup(2, 0.002)).value == pytest.approx(1.5, abs=2e-3)


@pytest.mark.parametrize("junk", [b"\xfe\x00boot\r\n", b"\xfe\xff"])
def test_serial_junk(serial_2400, junk):
    driver, _ = serial_2400(junk=junk, timeout=0.4)
    assert driver.connect().startswith("KEITHLEY INSTRUMENTS INC.,MODEL 2400")


def test_a_wrong_reply_ending_is_explained(serial_2400):
    driver, _ = serial_2400(panel="\n", timeout=0.1)
    with pytest.raises(LinkError, match="baud and termination"):
        driver.connect()


def test_a_clear_in_a_pulse_does_not_leave_the_output_on(serial_2400):
    driver, _ = serial_2400()
    driver.connect()
    smu = driver.channel(1)
    smu.source_voltage(SETUP)
    smu.start_pulse(14.5, 60)
    driver.link.recover()
    assert not smu.is_on()
