import gc
import weakref

import pytest
import pyvisa
from pyvisa.constants import BufferOperation, StatusCode

from synbench.core.clock import VirtualClock
from synbench.core.errors import Refused
from synbench.core.wiring import Channel, InstrumentWiring, PinWiring, Wiring
from synbench.sim_backends.backend import SimulatedVisa, resource_manager
from synbench.sim_backends.options import SimOptions
from synbench.sim_backends.rack import Rack

SOCKET, BUS, SERIAL = "TCPIP::127.0.0.1::5025::SOCKET", "GPIB0::24::INSTR", "ASRL3::INSTR"


def build(resource=SOCKET, driver="keithley-2400", **settings):
    instruments = {"smu": InstrumentWiring(driver, resource, **settings)}
    pins = {"vdd": PinWiring("V", "V", Channel("smu", 1))}
    wiring = Wiring("stochastic-synapse", "test", instruments, pins)
    return Rack(wiring, VirtualClock(), SimOptions(ideal=True))


def connect(rack, **settings):
    resource = rack.wiring.instruments["smu"].resource
    settings = {"read_termination": "\n", "write_termination": "\n"} | settings
    return resource_manager(rack).open_resource(resource, **settings)


def error_of(action):
    with pytest.raises(pyvisa.VisaIOError) as caught:
        action()
    return caught.value.error_code


@pytest.mark.parametrize(
    "resource",
    [SOCKET, BUS, "TCPIP::127.0.0.1::INSTR", "USB0::0x05E6::0x2400::123::INSTR", "ASRLCOM3::INSTR"],
)
def test_any_kind_of_resource_answers(resource):
    rack = build(resource, termination="\n")
    assert resource_manager(rack).list_resources() == (resource,)
    smu = connect(rack, write_termination="\r\n")
    assert "MODEL 2400" in smu.query("*IDN?")
    assert smu.resource_name == pyvisa.rname.to_canonical_name(resource)


def test_only_the_wirings_resources_exist():
    manager = resource_manager(build(BUS))
    assert manager.list_resources("USB?*") == ()
    assert manager.open_resource("GPIB::24").query("*OPC?") == "1\n"
    assert error_of(lambda: manager.open_resource(SOCKET)) == StatusCode.error_resource_not_found


def test_waits_and_timeouts_pass_on_the_racks_clock():
    rack = build()
    smu = connect(rack, timeout=3000)
    assert error_of(smu.read) == StatusCode.error_timeout
    assert rack.clock.now() == 3
    smu.write(":SOUR:DEL 4;:OUTP ON;:READ?")
    assert error_of(smu.read) == StatusCode.error_timeout
    assert len(smu.read().split(",")) == 5
    assert 7 < rack.clock.now() < 7.5


def test_an_endless_wait_for_nothing_does_not_hang():
    assert error_of(connect(build(), timeout=None).read) == StatusCode.error_timeout


def test_reads_end_at_the_count_or_the_termination():
    smu = connect(build())
    identity = smu.query("*IDN?")
    smu.write("*IDN?\n*OPC?")
    assert smu.read_bytes(8) == b"KEITHLEY"
    assert smu.read_raw(size=3).decode() == identity[8:] + "\n"
    assert smu.read() == "1"


def test_a_serial_read_needs_the_right_termination():
    smu = connect(build(SERIAL, termination="\r"), write_termination="\r")
    assert error_of(lambda: smu.query("*OPC?")) == StatusCode.error_timeout
    smu.read_termination = "\r"
    smu.write("*OPC?")
    assert smu.bytes_in_buffer == 2
    assert smu.read() == "1"


def test_on_a_bus_end_closes_a_message_and_a_new_one_discards_a_reply():
    smu = connect(build(BUS), write_termination="")
    smu.write("*IDN?")
    assert smu.query("SYST:ERR?").startswith("-410")


@pytest.mark.parametrize(
    "discard", [lambda smu: smu.clear(), lambda smu: smu.flush(BufferOperation.discard_read_buffer)]
)
def test_clear_and_flush_discard_replies(discard):
    smu = connect(build())
    smu.write("*IDN?")
    smu.read_bytes(1)
    smu.write("*IDN?")
    discard(smu)
    assert smu.query("*OPC?") == "1"


def test_a_dropped_connection_is_reported(monkeypatch):
    rack = build()
    connection = rack.connect("smu")
    monkeypatch.setattr(rack, "connect", lambda name, serial: connection)
    smu = connect(rack)
    connection.dropped = True
    assert error_of(smu.read) == StatusCode.error_connection_lost
    assert error_of(lambda: smu.write("*CLS")) == StatusCode.error_connection_lost


def test_two_racks_stay_apart_and_are_collected():
    racks = [build(), build()]
    smus = [connect(rack) for rack in racks]
    assert smus[0].query(":SOUR:VOLT 2;:OUTP ON;*OPC?") == "1"
    assert [rack.truth()["pins"]["vdd"] for rack in racks] == [2, 0]
    watched = [weakref.ref(rack) for rack in racks]
    del racks, smus
    gc.collect()
    assert [rack() for rack in watched] == [None, None]


def test_a_subclass_builds_a_rack_for_each_opening_of_its_own_paths():
    built = []

    class Shipped(SimulatedVisa):
        def build_rack(self, path):
            built.append(path)
            return build()

    library = Shipped("chip")
    for _ in range(2):
        manager = pyvisa.ResourceManager(library)
        smu = manager.open_resource(SOCKET)
        assert smu.query(":OUTP?;:OUTP ON") == "0\n"
        manager.close()
        assert library.rack is None
    rack = build()
    path = resource_manager(rack).visalib.library_path
    assert pyvisa.ResourceManager(Shipped(path)).visalib.rack is rack
    assert built == ["chip", "chip"]
    with pytest.raises(Refused, match="no simulated rack 'chip'"):
        pyvisa.ResourceManager(SimulatedVisa("chip"))


def test_pymeasure_works_unmodified():
    keithley = pytest.importorskip("pymeasure.instruments.keithley")
    rack = build(BUS)
    smu = keithley.Keithley2400(BUS, visa_library=resource_manager(rack).visalib)
    smu.source_voltage = 1.5
    smu.source_enabled = True
    assert smu.source_voltage == rack.truth()["pins"]["vdd"] == 1.5


def test_qcodes_works_unmodified():
    keithley = pytest.importorskip("qcodes.instrument_drivers.Keithley")
    rack = build(BUS)
    smu = keithley.Keithley2400("smu", None, resource=resource_manager(rack).open_resource(BUS))
    try:
        smu.volt(1.5)
        smu.output(True)
        assert smu.volt() == pytest.approx(rack.truth()["pins"]["vdd"], abs=1e-3)
        assert rack.truth()["pins"]["vdd"] == 1.5
    finally:
        smu.close()
