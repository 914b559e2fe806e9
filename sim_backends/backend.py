"""A PyVISA library whose resources are a rack's simulated instruments. It opens nothing real."""

import itertools
import math
from typing import Any
from weakref import WeakValueDictionary

from pyvisa import ResourceManager, attributes, constants, rname
from pyvisa.constants import BufferOperation, InterfaceType, ResourceAttribute, StatusCode
from pyvisa.errors import VisaIOError
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.typing import VISARMSession, VISASession

from synbench.core.errors import Refused
from synbench.sim_backends.rack import Rack

_RACKS: WeakValueDictionary[str, Rack] = WeakValueDictionary()
"""By library path, so that a client which takes only `PATH@synbench` reaches the same rack."""
_NUMBERS = itertools.count(1)
_DEFAULT_QUERY = "?*::INSTR"
_DISCARDS_INPUT = (
    BufferOperation.discard_read_buffer
    | BufferOperation.discard_read_buffer_no_io
    | BufferOperation.discard_receive_buffer
    | BufferOperation.discard_receive_buffer2
)


def resource_manager(rack: Rack) -> ResourceManager:
    """Its resources have the names that the rack's wiring gives them."""
    path = f"rack-{next(_NUMBERS)}"
    _RACKS[path] = rack  # PyVISA keeps one library for each path.
    return ResourceManager(SimulatedVisa(path))


class _Session:
    """One open resource: its attributes, and the bytes that have come but are not read yet."""

    def __init__(self, rack: Rack, instrument: str, resource: rname.ResourceName) -> None:
        self._board, self._clock = rack.board, rack.clock
        self._conditions = rack.board.surroundings.conditions
        self._serial = resource.interface_type_const == InterfaceType.asrl
        self._on_bus = not self._serial and resource.resource_class != "SOCKET"
        self._connection = rack.connect(instrument, serial=self._serial)
        self._connection.sees_reads = self._on_bus
        self._received, self._position = b"", 0
        kind = (resource.interface_type_const, resource.resource_class)
        per_resource = attributes.AttributesPerResource
        self.attributes: dict[int, Any] = {
            attribute.attribute_id: attribute.default
            for attribute in per_resource[kind] | per_resource[attributes.AllSessionTypes]
            if attribute.default is not attributes.NotAvailable
        }
        board = str(getattr(resource, "board", ""))
        self.attributes |= {
            ResourceAttribute.resource_name: str(resource),
            ResourceAttribute.resource_class: resource.resource_class,
            ResourceAttribute.interface_type: resource.interface_type_const,
            ResourceAttribute.interface_number: int(board) if board.isdecimal() else 0,
            ResourceAttribute.resource_manufacturer_name: "synbench",
        }

    def write(self, data: bytes) -> None:
        link = self._conditions
        self._clock.sleep(link.link_delay + len(data) / link.link_speed)
        self._board.sync()
        if self._connection.dropped:
            raise VisaIOError(StatusCode.error_connection_lost)
        if self._on_bus:
            # A new message discards what is left of a reply, and END closes it as a line feed does.
            self._received, self._position = b"", 0
            if not data.endswith(b"\n") and self.attributes.get(constants.VI_ATTR_SEND_END_EN):
                data += b"\n"
        self._connection.write(data)

    def read(self, count: int) -> tuple[bytes, StatusCode]:
        timeout = self.attributes[constants.VI_ATTR_TMO_VALUE]
        patience = math.inf if timeout == constants.VI_TMO_INFINITE else timeout / 1000
        deadline = self._clock.now() + patience
        parts = []
        while True:
            if self._position == len(self._received):
                self._received, self._position = self._wait_for_bytes(deadline), 0
            part, status = self._take(count)
            parts.append(part)
            count -= len(part)
            if status is not None:
                reply = b"".join(parts)
                self._clock.sleep(len(reply) / self._conditions.link_speed)
                return reply, status

    def unread(self) -> int:
        self._board.sync()
        self._received = self._received[self._position :] + self._connection.read()
        self._position = 0
        return len(self._received)

    def discard_input(self) -> None:
        self.unread()
        self._received = b""

    def clear(self) -> None:
        self._board.sync()
        self._connection.clear()
        self._received, self._position = b"", 0

    def close(self) -> None:
        self._board.sync()
        self._connection.close()

    def _wait_for_bytes(self, deadline: float) -> bytes:
        if data := self._connection.read():  # Most replies are ready at once.
            return data
        while True:
            self._board.sync()
            if data := self._connection.read():
                return data
            if self._connection.dropped:
                raise VisaIOError(StatusCode.error_connection_lost)
            wake = min(self._board.next_event(), deadline)
            # With no timeout and nothing due, the wait would never end.
            if self._board.now >= deadline or wake == math.inf:
                raise VisaIOError(StatusCode.error_timeout)
            self._clock.sleep(wake - self._clock.now())

    def _take(self, count: int) -> tuple[bytes, StatusCode | None]:
        """Up to `count` of the received bytes, and why the read ends there, if it does."""
        settings, start = self.attributes, self._position
        stop = min(start + count, len(self._received))
        at_termchar = settings.get(constants.VI_ATTR_TERMCHAR_EN) or (
            self._serial
            and settings[constants.VI_ATTR_ASRL_END_IN] == constants.VI_ASRL_END_TERMCHAR
        )
        termchar = settings.get(constants.VI_ATTR_TERMCHAR, 10)
        found = self._received.find(termchar, start, stop) if at_termchar else -1
        status = None
        if found >= 0:
            stop, status = found + 1, StatusCode.success_termination_character_read
        elif stop == len(self._received) and not (
            self._serial or settings.get(constants.VI_ATTR_SUPPRESS_END_EN)
        ):
            status = StatusCode.success
        elif stop - start == count:
            status = StatusCode.success_max_count_read
        self._position = stop
        return self._received[start:stop], status


class SimulatedVisa(VisaLibraryBase):
    """Waits pass on the rack's clock."""

    reaches_every_address = True
    """Also one behind a Prologix adapter, which is not simulated."""

    def _init(self) -> None:
        self.rack: Rack | None = None
        """For as long as the resource manager is open."""
        self._manager: int | None = None
        self._sessions: dict[int, _Session] = {}
        self._handles = itertools.count(1)

    def build_rack(self, path: str) -> Rack:
        """The rack for a library path that did not come from `resource_manager`."""
        raise Refused(f"there is no simulated rack {path!r}. Open one with resource_manager(rack).")

    def open_default_resource_manager(self) -> tuple[VISARMSession, StatusCode]:
        path = str(self.library_path)
        self.rack = _RACKS.get(path) or self.build_rack(path)
        self._manager = next(self._handles)
        return VISARMSession(self._manager), self._succeed(self._manager)

    def list_resources(self, session: int, query: str = _DEFAULT_QUERY) -> tuple[str, ...]:
        """The default query gives the whole rack, sockets too."""
        names = tuple(each.resource for each in self._open_rack().wiring.instruments.values())
        return names if query == _DEFAULT_QUERY else rname.filter(names, query)

    def open(
        self, session: int, resource_name: str, access_mode: Any = None, open_timeout: Any = None
    ) -> tuple[VISASession, StatusCode]:
        rack = self._open_rack()
        try:
            resource = rname.parse_resource_name(resource_name)
        except rname.InvalidResourceName:
            # An alias means whatever the wiring says it does.
            resource = rname.parse_resource_name("TCPIP::localhost::INSTR")
        for name, instrument in rack.wiring.instruments.items():
            if _canonical(instrument.resource) == _canonical(resource_name):
                handle = next(self._handles)
                self._sessions[handle] = _Session(rack, name, resource)
                return VISASession(handle), self._succeed(handle)
        raise VisaIOError(StatusCode.error_resource_not_found)

    def close(self, session: Any) -> StatusCode:
        if session == self._manager:
            while self._sessions:
                self._sessions.popitem()[1].close()
            self.rack = self._manager = None
        elif session in self._sessions:
            self._sessions.pop(session).close()
        return self._succeed(session)

    def write(self, session: int, data: bytes) -> tuple[int, StatusCode]:
        self._session(session).write(bytes(data))
        return len(data), self._succeed(session)

    def read(self, session: int, count: int) -> tuple[bytes, StatusCode]:
        data, status = self._session(session).read(count)
        return data, self._succeed(session, status)

    def clear(self, session: int) -> StatusCode:
        self._session(session).clear()
        return self._succeed(session)

    def flush(self, session: int, mask: BufferOperation) -> StatusCode:
        if mask & _DISCARDS_INPUT:
            self._session(session).discard_input()
        return self._succeed(session)

    def assert_trigger(self, session: int, protocol: Any) -> StatusCode:
        return self.write(session, b"*TRG\n")[1]

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        opened = self._session(session)
        if attribute not in opened.attributes:
            raise VisaIOError(StatusCode.error_nonsupported_attribute)
        if attribute == constants.VI_ATTR_ASRL_AVAIL_NUM:
            return opened.unread(), self._succeed(session)
        return opened.attributes[attribute], self._succeed(session)

    def set_attribute(self, session: int, attribute: Any, attribute_state: Any) -> StatusCode:
        self._session(session).attributes[attribute] = attribute_state
        return self._succeed(session)

    def disable_event(self, session: int, event_type: Any, mechanism: Any) -> StatusCode:
        return self._succeed(session)

    def discard_events(self, session: int, event_type: Any, mechanism: Any) -> StatusCode:
        return self._succeed(session)

    def _open_rack(self) -> Rack:
        if self.rack is None:
            raise VisaIOError(StatusCode.error_invalid_object)
        return self.rack

    def _session(self, handle: int) -> _Session:
        if handle not in self._sessions:
            raise VisaIOError(StatusCode.error_invalid_object)
        return self._sessions[handle]

    def _succeed(self, session: Any, status: StatusCode = StatusCode.success) -> StatusCode:
        self._last_status = self._last_status_in_session[session] = status
        return status


def _canonical(resource: str) -> str:
    try:
        return rname.to_canonical_name(resource).lower()
    except rname.InvalidResourceName:
        return resource.lower()
