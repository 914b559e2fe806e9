"""One client's link to a simulated instrument: its input queue and its replies."""

from collections import deque
from collections.abc import Callable
from typing import ClassVar, Protocol

from synbench.sim_backends.scpi import Reply, Wait
from synbench.sim_backends.scpi_syntax import Framer, ScpiError, Unit

_MOST_WAITING_MESSAGES = 1000
_MOST_UNREAD_BYTES = 100_000_000


class Host(Protocol):
    """What a link needs of a `SimulatedInstrument`."""

    most_answers: ClassVar[int | None]
    serial_runs_on: ClassVar[bytes]
    serial_cancel: ClassVar[bytes | None]
    connections: list["ClientLink"]

    @property
    def busy(self) -> bool: ...
    def parse(self, message: bytes) -> tuple[Unit, ...]: ...
    def hears(self, units: tuple[Unit, ...], connection: "ClientLink") -> bool: ...
    def is_urgent(self, unit: Unit) -> bool: ...
    def execute(self, unit: Unit, connection: "ClientLink") -> Reply: ...
    def report(self, error: ScpiError) -> None: ...
    def complaint(self, error: ScpiError) -> bytes: ...
    def after(self, seconds: float, action: Callable[[], None]) -> None: ...
    def wake(self) -> None: ...
    def device_clear(self) -> None: ...


class ClientLink:
    """Commands run in order. One that has to wait holds up those behind it."""

    dropped = False
    """Whether the instrument's side has closed the link."""
    sees_reads = False
    """True of GPIB, USB and VXI-11, where a new message discards an unread reply."""
    is_socket = False
    """Whether the bench file reaches the instrument by a raw socket."""

    def __init__(self, instrument: Host, serial: bool, termination: str | None) -> None:
        runs_on = instrument.serial_runs_on if serial else b"\n"
        self.instrument = instrument
        self.ending = termination.encode("latin-1") if serial and termination else runs_on
        self.closed = False
        self._cancel = instrument.serial_cancel if serial else None
        self._framer = Framer(runs_on)
        self._messages: deque[tuple[Unit, ...]] = deque()
        self._units: deque[Unit] = deque()
        self._wait: Wait | None = None
        self._answers: list[bytes] = []
        self._output: list[bytes] = []
        self._unread = 0
        instrument.connections.append(self)

    @property
    def has_work(self) -> bool:
        return bool(self._wait or self._units or self._messages)

    @property
    def has_reply(self) -> bool:
        return bool(self._output or self._answers)

    def write(self, data: bytes) -> None:
        if self._cancel and self._cancel in data:
            before, _, data = data.rpartition(self._cancel)
            self.write(before.replace(self._cancel, b""))
            self.clear()
        for message in self._framer.feed(data):
            units = (Unit("", error=-363),) if message is None else self.instrument.parse(message)
            if units:
                self.receive(units)

    def read(self) -> bytes:
        """Every reply byte that is ready."""
        data = b"".join(self._output)
        self._output, self._unread = [], 0
        return data

    def clear(self) -> None:
        """Device clear."""
        self._framer.clear()
        self._messages.clear()
        self._abandon_message()
        self._answers.clear()
        self.read()
        self.instrument.device_clear()
        self.instrument.wake()

    def close(self) -> None:
        """Commands that have arrived still run, unless one of them is waiting to reply."""
        self.closed = True
        if self._wait and self._wait.poll:
            self._abandon_message()
        self.instrument.wake()

    def proceed(self) -> bool:
        """Run what can run now, and tell whether anything did."""
        progressed = False
        while self._step():
            progressed = True
        return progressed

    def receive(self, units: tuple[Unit, ...]) -> None:
        """The instrument's side of `write`: one whole message."""
        instrument = self.instrument
        if not instrument.hears(units, self):
            return
        if self.sees_reads and self._output:
            self.read()
            instrument.report(ScpiError(-410))
        if instrument.busy and self.has_work and instrument.is_urgent(units[0]):
            try:
                instrument.execute(units[0], self)
                units = units[1:]
            except ScpiError as error:
                instrument.report(error)
                return
        if len(self._messages) >= _MOST_WAITING_MESSAGES:
            instrument.report(ScpiError(-363))
        elif units:
            self._messages.append(units)
        instrument.wake()

    def send(self, reply: bytes) -> None:
        """The instrument's side of `read`."""
        if not self.closed:
            self._output.append(reply)

    def _step(self) -> bool:
        instrument = self.instrument
        try:
            if self._wait:
                if not self._wait.until():
                    return False
                wait, self._wait = self._wait, None
                self._take(wait.then())
            else:
                if not self._units:
                    if not self._messages:
                        return False
                    self._units.extend(self._messages.popleft())
                if instrument.busy and not instrument.is_urgent(self._units[0]):
                    return False
                self._take(instrument.execute(self._units.popleft(), self))
        except ScpiError as error:
            instrument.report(error)
            self._abandon_message()
            if complaint := instrument.complaint(error):
                self.send(complaint)
        if self._answers and not self._wait and not self._units:
            self.send(b";".join(self._answers[: instrument.most_answers]) + self.ending)
            self._answers.clear()
        return True

    def _take(self, reply: Reply) -> None:
        if isinstance(reply, Wait):
            self._wait = reply
            self._poll(reply)
        elif reply is not None:
            self._answers.append(reply.encode("latin-1") if isinstance(reply, str) else reply)
            self._unread += len(reply)
            if self._unread > _MOST_UNREAD_BYTES:
                self._answers.clear()
                self.read()
                raise ScpiError(-430)

    def _poll(self, wait: Wait) -> None:
        if wait.poll and wait is self._wait:
            self.instrument.after(wait.poll, lambda: self._poll(wait))

    def _abandon_message(self) -> None:
        self._wait = None
        self._units.clear()
