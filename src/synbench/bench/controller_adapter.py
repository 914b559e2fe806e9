"""An FPGA, an FTDI board or any other digital controller, as a few Python functions."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any

from synbench.bench.adapters import call_adapter
from synbench.core.errors import InstrumentError, SynbenchError
from synbench.core.spikes import Spikes

LOGIC_LEVEL = 3.3


@dataclass(frozen=True)
class Controller:
    """Any board that reaches a chip's registers, events or logic pins. Give what it can do.

    Its lines are taken to be at 3.3 V, unless the bench file declares a `shifter`.
    """

    _: KW_ONLY
    write: Callable[[str, int, int], object] | None = None
    """Takes a bus's name, an address and a whole register's value. A scan chain's address is 0."""
    read: Callable[[str, int], int] | None = None
    """Takes a bus's name and an address. Without it, nothing is read back."""
    events: Callable[[str | None, float, Mapping[str, Spikes]], Spikes] | None = None
    """Takes the port to record, the seconds, and by port the events to send meanwhile."""
    set_line: Callable[[int, bool], object] | None = None
    """For a logic pin of no bus or port: takes its line's number, and whether it goes high."""
    on: Callable[[], object] | None = None
    """Called once the chip is powered. Until then, no line of a bus or port may be high."""
    off: Callable[[], object] | None = None
    """Needed for a bus or port. Called before the chip loses power, to leave no line high."""
    close: Callable[[], object] | None = None


class AdaptedController:
    """Turns whatever its functions raise into a `BenchFault`, and logs each call."""

    def __init__(
        self, name: str, controller: Callable[[], Controller], log: Callable[[str, str, str], None]
    ) -> None:
        self.name, self._controller, self._log = name, controller, log
        self._is_on: bool | None = None

    def has(self, function: str) -> bool:
        return getattr(self._controller(), function) is not None

    def call(self, function: str, *arguments: object) -> Any:
        if not self.has(function):
            raise InstrumentError(f"{self.name}: its Controller has no {function}. Add it.")
        shown = (f"<events for {list(a)}>" if isinstance(a, dict) else repr(a) for a in arguments)
        called = getattr(self._controller(), function)
        what = f"{function}({', '.join(shown)})"
        return call_adapter(self.name, what, lambda: called(*arguments), self._log)

    def read(self, bus: str, address: int) -> int:
        if not isinstance(word := self.call("read", bus, address), Integral):
            raise InstrumentError(
                f"{self.name}: its read({bus!r}, {address}) gave {word!r:.40}. "
                "Return the register's value as a whole number."
            )
        return int(word)

    def switch(self, on: bool) -> None:
        if on != self._is_on and self.has(function := "on" if on else "off"):
            self._is_on = None
            self.call(function)
        self._is_on = on

    def line(self, number: int) -> "AdaptedLine":
        return AdaptedLine(self, number)


class AdaptedLine:
    high_level = LOGIC_LEVEL

    def __init__(self, controller: AdaptedController, number: int) -> None:
        self._controller, self._number = controller, number
        self.is_shared = False
        """Whether it belongs to a bus or port, whose lines go on and off together."""

    def source_logic(self) -> None:
        self.set_logic(False)

    def set_logic(self, high: bool) -> None:
        if not self.is_shared:
            self._controller.call("set_line", self._number, high)
        elif not high:
            self._controller.switch(False)

    def switch_off(self) -> bool:
        with suppress(SynbenchError):
            self.set_logic(False)
            return True
        return False
