"""One client's link to a simulated instrument: its input queue and its replies."""

from collections import deque
from typing import TYPE_CHECKING

from synbench.sim_backends.scpi import Reply, Wait
from synbench.sim_backends.scpi_syntax import Framer, ScpiError, Unit, parse_message

if TYPE_CHECKING:
    from synbench.sim_backends.instruments.base import SimulatedInstrument

_MOST_WAITING_MESSAGES = 1000
_MOST_UNREAD_BYTES = 100_000_000


class Connection:
    """Commands run in order. One that has to wait holds up those behind it."""

    dropped = False
    """Whether the instrument's side has closed the link."""
    sees_reads = False
    """True of GPIB, USB and VXI-11, where a new message discards an unread reply."""

    def __init__(
        self,
        instrument: "SimulatedInstrument",
        runs_on: bytes = b"\n",
        ending: bytes = b"\n",
        cancel: bytes | None = None,
    ) -> None:
        self.runs_on = runs_on
        self.ending = ending
        self.cancel = cancel
        self.closed = False
        self._instrument = instrument
        self._framer = Framer(runs_on)
        self._messages: deque[tuple[Unit, ...]] = deque()
        self._units: deque[Unit] = deque()
        self._wait: Wait | None = None
        self._answers: list[bytes] = []
        self._output: list[bytes] = []
        self._unread = 0

    @property
    def has_work(self) -> bool:
        return bool(self._wait or self._units or self._messages)

    @property
    def has_reply(self) -> bool:
        return bool(self._output or self._answers)

    def write(self, data: bytes) -> None:
        if self.cancel and self.cancel in data:
            before, _, data = data.rpartition(self.cancel)
            self.write(before.replace(self.cancel, b""))
            self.clear()
        for message in self._framer.feed(data):
            units = (Unit("", error=-363),) if message is None else parse_message(message)
            if units:
                self._receive(units)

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
        self._instrument.device_clear()
        self._instrument.wake()

    def close(self) -> None:
        """Commands that have arrived still run, unless one of them is waiting to reply."""
        self.closed = True
        if self._wait and self._wait.poll:
            self._abandon_message()
        self._instrument.wake()

    def proceed(self) -> bool:
        """Run what can run now, and tell whether anything did."""
        progressed = False
        while self._step():
            progressed = True
        return progressed

    def _receive(self, units: tuple[Unit, ...]) -> None:
        instrument = self._instrument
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

    def _step(self) -> bool:
        instrument = self._instrument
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
            self._send(instrument.complaint(error))
        if self._answers and not self._wait and not self._units:
            self._send(b";".join(self._answers[: instrument.most_answers]), self.ending)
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
            self._instrument.after(wait.poll, lambda: self._poll(wait))

    def _send(self, *pieces: bytes) -> None:
        if pieces != (b"",) and not self.closed:
            self._output += pieces

    def _abandon_message(self) -> None:
        self._wait = None
        self._units.clear()
