"""The right port for an address, and what to do where it does not open."""

import socket
from dataclasses import replace
from typing import TYPE_CHECKING

from synbench.core.addresses import behind_prologix, plain_address
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.port import Port, SerialPort, SocketPort, UsbPort, is_timeout
from synbench.instruments.prologix import BAUD, PrologixPort

if TYPE_CHECKING:
    import pyvisa

_PROLOGIX_FORMS = '"PRLGX-TCPIP::HOST::24::INSTR" or "PRLGX-ASRL::COM3::24::INSTR"'
_NO_GPIB_DRIVER = (
    "no driver for a GPIB card was found. Install the card's own (NI-488.2 or linux-gpib), or "
    f"behind a Prologix adapter write {_PROLOGIX_FORMS}."
)
_NO_USB_ACCESS = (
    "the system does not let pyvisa-py use it. On Linux add a udev rule for it; on Windows use "
    "its maker's VISA library, or give it the WinUSB driver."
)
# By the kind of address, and by words of pyvisa-py's or libusb's complaint.
_ADVICE = {
    ("USB", "install PyUSB"): 'USB needs PyUSB. Install it: pip install "synbench[usb]"',
    ("USB", "suitable backend"): 'USB needs libusb. Install it: pip install "synbench[usb]"',
    ("USB", "Access denied"): _NO_USB_ACCESS,
    ("USB", "no langid"): _NO_USB_ACCESS,
    ("GPIB", "install linux-gpib"): (
        "a GPIB card needs gpib-ctypes, beside its own driver. Install it: pip install "
        f'"synbench[gpib]", or behind a Prologix adapter write {_PROLOGIX_FORMS}.'
    ),
    ("GPIB", "could not locate the gpib library"): _NO_GPIB_DRIVER,
}


def open_port(manager: "pyvisa.ResourceManager", wiring: InstrumentWiring) -> Port:
    is_simulated = getattr(manager.visalib, "reaches_every_address", False)
    if is_simulated or not wiring.resource.upper().startswith("PRLGX"):
        return _open_resource(manager, wiring)
    if not (behind := behind_prologix(wiring.resource)):
        raise ValueError(wiring.resource)
    resource, address = behind
    adapter = replace(wiring, resource=resource, baud=wiring.baud or BAUD, termination="\n")
    return PrologixPort(
        plain_address(resource), address, wiring.timeout, lambda: _open_resource(manager, adapter)
    )


def advice(wiring: InstrumentWiring, error: Exception) -> str:
    """The cause and the fix, where `open_port` failed for another reason than the cable."""
    name = wiring.resource.upper()
    if name.startswith("PRLGX") and not behind_prologix(name):
        return f"it names no GPIB address from 0 to 30. For address 24, write {_PROLOGIX_FORMS}."
    if name.startswith("PRLGX") and is_timeout(error):
        return "no Prologix adapter answers there. Check it, and that no other program has it open."
    fitting = (
        text
        for (kind, words), text in _ADVICE.items()
        if name.startswith(kind) and words in str(error)
    )
    return next(fitting, "")


def _open_resource(manager: "pyvisa.ResourceManager", wiring: InstrumentWiring) -> Port:
    resource = manager.open_resource(wiring.resource, open_timeout=round(wiring.timeout * 1e3))
    try:
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        connection = getattr(session, "interface", None)
        if isinstance(connection, socket.socket):
            return SocketPort(resource, wiring, connection)
        if hasattr(type(connection), "in_waiting"):
            return SerialPort(resource, wiring, connection)
        if hasattr(connection, "usb_intr_in"):
            return UsbPort(resource, wiring, connection)
        return Port(resource, wiring)
    except BaseException:
        resource.close()
        raise
