"""Bytes to and from one open VISA resource. Errors are PyVISA's and the system's, or `OSError`."""

import socket
import struct
import sys
from contextlib import suppress
from typing import Any

from synbench.core.wiring import InstrumentWiring

LONGEST_LINE = 65_536
LONGEST_BLOCK = 64_000_000
QUIET = 0.1
"""Seconds of silence after which nothing more is on its way."""

_SERIAL_CLEAR = b"\x03"
_MOST_JUNK_LINES = 20
_INITIATE_CLEAR, _CHECK_CLEAR_STATUS, _TO_USB_INTERFACE = 5, 6, 0xA1
_USB_SUCCESS, _USB_PENDING = 1, 2
_MOST_CLEAR_CHECKS = 1000
_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


def is_timeout(error: BaseException) -> bool:
    from pyvisa.constants import StatusCode

    code = getattr(error, "error_code", None)
    return isinstance(error, TimeoutError) or code == StatusCode.error_timeout


class Port:
    """Any resource, through its VISA library."""

    def __init__(self, resource: Any, wiring: InstrumentWiring) -> None:
        from pyvisa.constants import VI_TRUE, ResourceAttribute, StatusCode

        name = wiring.resource.upper()
        self.is_serial = name.startswith(("ASRL", "COM"))
        self.is_socket = name.endswith("::SOCKET")
        self.is_networked = name.startswith("TCPIP")
        # A 2400 runs a serial line at its CR, and a DP800 wants both.
        self.command_ending = b"\r\n" if self.is_serial else b"\n"
        self._reply_ending = (wiring.termination or ("\r" if self.is_serial else "\n"))[-1]
        self._resource, self._visa, self._session = resource, resource.visalib, resource.session
        self._count_reached = StatusCode.success_max_count_read
        self._timeout = 0.0
        self._set_timeout(wiring.timeout)
        resource.read_termination = self._reply_ending
        if self.is_socket:
            with suppress(Exception):  # Not every library has it; NI's and Keysight's start so.
                resource.set_visa_attribute(ResourceAttribute.tcpip_nodelay, VI_TRUE)
        if self.is_serial:
            resource.baud_rate = wiring.baud or 9600
            self._drain()

    def close(self) -> None:
        self._resource.close()

    def drop_unsent(self) -> None:
        """Have `close` discard what the network has not taken yet, where that can be asked for."""

    def send(self, data: bytes, timeout: float) -> None:
        self._set_timeout(timeout)
        self._visa.write(self._session, data)

    def line(self, timeout: float) -> bytes:
        """One reply, with its ending."""
        self._set_timeout(timeout)
        with self._resource.ignore_warning(self._count_reached):
            data, _ = self._visa.read(self._session, LONGEST_LINE)
        if len(data) >= LONGEST_LINE:
            raise OSError("the reply does not end")
        return bytes(data)

    def exactly(self, count: int, timeout: float, spare: int = 0) -> bytes | bytearray:
        """`count` bytes of any value, and up to `spare` more if the same message has them."""
        if self.is_socket or self.is_serial:  # A stream does not say where a message ends.
            spare = 0
        self._set_timeout(timeout)
        data = bytearray()
        self._resource.read_termination = None
        try:
            with self._resource.ignore_warning(self._count_reached):
                while len(data) < count:
                    chunk, _ = self._visa.read(self._session, count + spare - len(data))
                    if not chunk:
                        raise OSError(f"the reply ended after {len(data)} of {count} bytes")
                    data += chunk
        finally:
            self._resource.read_termination = self._reply_ending
        return data

    def clear(self) -> bool:
        """Cancel what is under way in both directions. False if only reopening can do that."""
        if self.is_socket:
            return False
        if self.is_serial:
            self._visa.write(self._session, _SERIAL_CLEAR)
            self._drain()
        else:
            self._resource.clear()
        return True

    def _drain(self) -> None:
        for _ in range(_MOST_JUNK_LINES):
            try:
                self.line(QUIET)
            except Exception as error:
                if is_timeout(error):
                    return
                raise

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout:
            self._resource.timeout = max(1, round(seconds * 1e3))
            self._timeout = seconds


class SerialPort(Port):
    """Blocks come straight from the port that pyvisa-py opened, which would read byte by byte."""

    def __init__(self, resource: Any, wiring: InstrumentWiring, connection: Any) -> None:
        self._serial = connection
        super().__init__(resource, wiring)

    def exactly(self, count: int, timeout: float, spare: int = 0) -> bytes | bytearray:
        self._set_timeout(timeout)
        if len(data := bytes(self._serial.read(count))) < count:
            raise TimeoutError
        return data


class UsbPort(Port):
    """Makes up for what pyvisa-py's USB sessions lack.

    It cuts a message into transfers of one packet, in 0.8.1 with an empty one after each, which
    some generators reject. It has no device clear, and gives every write 1 s.
    """

    def __init__(self, resource: Any, wiring: InstrumentWiring, connection: Any) -> None:
        self._usb, self._device = connection, connection.usb_dev
        connection.usb_send_ep.wMaxPacketSize = 2 * LONGEST_BLOCK  # Only that cutting reads it.
        self._device.default_timeout = max(1, round(wiring.timeout * 1e3))
        super().__init__(resource, wiring)

    def clear(self) -> bool:
        """As section 4.2.1.6 of the USBTMC specification has it."""
        if self._request(_INITIATE_CLEAR, 1)[0] != _USB_SUCCESS:
            return False
        for _ in range(_MOST_CLEAR_CHECKS):
            status, unread = self._request(_CHECK_CLEAR_STATUS, 2)
            if status != _USB_PENDING:
                break
            if unread & 1:
                self._usb.usb_recv_ep.read(LONGEST_LINE)
        self._usb.usb_send_ep.clear_halt()
        return status == _USB_SUCCESS

    def _request(self, request: int, length: int) -> bytes:
        interface = self._usb.usb_intf.bInterfaceNumber
        return bytes(self._device.ctrl_transfer(_TO_USB_INTERFACE, request, 0, interface, length))


class SocketPort(Port):
    """The socket that pyvisa-py opened, used directly.

    pyvisa-py cannot set TCP_NODELAY, reads 4 kB at a time, takes a refused connection for an
    open one and spins on a closed one.
    """

    def __init__(self, resource: Any, wiring: InstrumentWiring, connection: socket.socket) -> None:
        self._socket = connection
        self._pending = bytearray()
        if failure := connection.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise ConnectionError(f"the connection was not accepted (error {failure})")
        connection.getpeername()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__(resource, wiring)
        self._ending = self._reply_ending.encode("latin-1")

    def drop_unsent(self) -> None:
        # Or else the system delivers it when the network is back, perhaps into another run.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)

    def send(self, data: bytes, timeout: float) -> None:
        self._set_timeout(timeout)
        self._socket.sendall(data)

    def line(self, timeout: float) -> bytes:
        pending = self._pending
        while not (length := pending.find(self._ending) + 1):
            if len(pending) >= LONGEST_LINE:
                raise OSError("the reply does not end")
            # A NUL ends a reply only if nothing follows: inside a number it must not cut it short.
            may_be_whole = pending.endswith(b"\0") and bool(pending.strip(b"\0"))
            self._set_timeout(QUIET if may_be_whole else timeout)
            try:
                chunk = self._socket.recv(LONGEST_LINE)
            except TimeoutError:
                if not may_be_whole:
                    raise
                length = len(pending)
                break
            if not chunk:
                raise ConnectionError("the instrument closed the connection")
            pending += chunk
        data = bytes(pending[:length])
        del pending[:length]
        return data

    def exactly(self, count: int, timeout: float, spare: int = 0) -> bytes | bytearray:
        self._set_timeout(timeout)
        data = bytearray(count)
        filled = min(count, len(self._pending))
        data[:filled] = self._pending[:filled]
        del self._pending[:filled]
        with memoryview(data) as view:
            while filled < count:
                if not (received := self._socket.recv_into(view[filled:])):
                    raise ConnectionError("the instrument closed the connection")
                filled += received
        return data

    def _set_timeout(self, seconds: float) -> None:
        if seconds != self._timeout:
            self._socket.settimeout(seconds)
            self._timeout = seconds
