"""pyvisa-py and PyUSB on a mock of libusb, and the advice where a package is missing."""

import array
import importlib
import struct
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest
import pyvisa
import pyvisa_py
from pyvisa_py.sessions import Session

from synbench import check_bench
from synbench.core.clock import RealClock
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.link import Link

RESOURCE = "USB0::0x0957::0x2C07::MOCK::INSTR"


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Libusb:
    """One USBTMC device, which keeps the transfers that it gets."""

    def __init__(self):
        self.transfers, self.requests, self.reply, self.tag = [], [], b"", 0

    def __getattr__(self, name):
        return lambda *_: self.requests.append(name) or 0

    def enumerate_devices(self):
        return [1]

    def get_device_descriptor(self, device):
        return Descriptor(idVendor=0x0957, idProduct=0x2C07, iSerialNumber=1, bNumConfigurations=1)

    def get_configuration_descriptor(self, device, index):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_configuration(self, handle):
        return 1

    def get_interface_descriptor(self, device, index, alternative, configuration):
        if alternative:
            raise IndexError
        return Descriptor(bInterfaceClass=0xFE, bInterfaceSubClass=3, bNumEndpoints=2)

    def get_endpoint_descriptor(self, device, index, *_):
        return Descriptor(bEndpointAddress=(0x02, 0x81)[index], bmAttributes=2, wMaxPacketSize=512)

    def ctrl_transfer(self, handle, kind, request, value, index, data, timeout):
        if kind == 0x80:  # The languages, or the serial number.
            text = b"\x0a\x03" + "MOCK".encode("utf-16-le") if index else b"\x04\x03\x09\x04"
            data[: len(text)] = array.array("B", text)
            return len(text)
        self.requests.append((kind, request))
        is_first_check = request == 6 and self.requests.count((kind, 6)) == 1
        data[0] = 2 if is_first_check else 1
        return len(data)

    def bulk_write(self, handle, endpoint, interface, data, timeout):
        kind, self.tag, size, end = struct.unpack_from("<BBxxLB", data)
        if kind == 1:
            self.transfers.append((bytes(data[12 : 12 + size]), end))
            self.reply = b"A,B,1,1\n" if b"*IDN?" in bytes(data) else b'0,"No error"\n'
        return len(data)

    def bulk_read(self, handle, endpoint, interface, buffer, timeout):
        header = struct.pack("<BBBxLBxxx", 2, self.tag, ~self.tag & 255, len(self.reply), 1)
        data = array.array("B", header + self.reply)
        buffer[: len(data)] = data
        return len(data)


@pytest.fixture
def reload_sessions(monkeypatch):
    """pyvisa-py looks for a bus's packages once, as it is imported."""
    pyvisa.ResourceManager("@py")
    monkeypatch.setattr(Session, "_session_classes", dict(Session._session_classes))

    def reload(bus):
        monkeypatch.delitem(sys.modules, f"pyvisa_py.{bus}", raising=False)
        monkeypatch.setattr(pyvisa_py, bus, None, raising=False)
        with suppress(ImportError):
            importlib.import_module(f"pyvisa_py.{bus}")

    return reload


@pytest.fixture
def usb(monkeypatch, reload_sessions):
    libusb, library = Libusb(), pytest.importorskip("usb.backend.libusb1")
    monkeypatch.setattr(library, "get_backend", lambda **_: libusb)
    reload_sessions("usb")
    manager = pyvisa.ResourceManager("@py")
    link = Link("gen", InstrumentWiring("", RESOURCE), lambda: manager, RealClock(), print)
    assert link.identify() == "A,B,1,1"
    yield link, libusb
    link.close()


def test_a_long_message_is_one_transfer(usb):
    link, libusb = usb
    link.write_block("DATA ", bytes(2000))
    assert libusb.transfers[2:] == [(b"DATA #42000" + bytes(2000) + b"\n", 1)]


def test_a_fault_brings_a_device_clear(usb):
    link, libusb = usb
    libusb.requests.clear()
    link.recover()
    assert libusb.requests == [(0xA1, 5), (0xA1, 6), (0xA1, 6), "clear_halt"]


@pytest.mark.parametrize(
    ("bus", "resource", "packages"),
    [("usb", RESOURCE, ["usb"]), ("gpib", "GPIB0::24::INSTR", ["gpib_ctypes", "gpib"])],
)
def test_check_names_the_missing_extra(
    monkeypatch, reload_sessions, bench_file, bus, resource, packages
):
    for package in packages:
        monkeypatch.setitem(sys.modules, package, None)
    reload_sessions(bus)
    changes = ("GPIB0::22::INSTR", resource), ("format = 1", 'format = 1\nvisa = "@py"')
    path = bench_file(*changes, name="mosfet")
    (failure,) = (each for each in check_bench(path).findings if each.check == "identity")
    assert f'pip install "synbench[{bus}]"' in failure.fix
    assert "cable" not in failure.detail + failure.fix
