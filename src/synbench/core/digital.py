"""What a chip's buses and event ports can ask of an instrument. Lines are given by number.

The rules of `capabilities` hold here too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from synbench.core.spikes import Spikes


@dataclass(frozen=True)
class BusLines:
    lines: Mapping[str, int]
    """By job: `clock`, `data_in`, `data_out` and `select`, or `clock` and `data`."""
    speed: float
    mode: int = 0
    device: int = 0


@dataclass(frozen=True)
class PortLines:
    direction: str
    """As the chip sees it."""
    address: tuple[int, ...]
    request: int
    acknowledge: int
    active_high: bool = True


@runtime_checkable
class DigitalInput(Protocol):
    """A line of a digital port that can also be read."""

    def listen(self) -> None:
        """From any state to an input."""

    def get_logic(self) -> bool: ...


@runtime_checkable
class BusController(Protocol):
    """A digital port that clocks buses and handles address events by itself."""

    clock_error: float

    def begin_session(self) -> None:
        """Before a power-up. Changes no output."""

    def require_session(self) -> None:
        """Raise if it has let go of its lines since. This also tells it that the host lives."""

    def shift(self, bus: BusLines, frames: Sequence[int], bits: int) -> list[int]:
        """Clock frames in, the highest bit first, and give what came out during each."""

    def i2c(self, bus: BusLines, exchanges: Sequence[tuple[bytes, int]]) -> list[bytes]:
        """For each exchange, write its bytes, and then read so many."""

    def check_port(self, port: PortLines) -> None:
        """Pure."""

    def check_events(self, duration: float, sent: Spikes | None) -> None:
        """Pure."""

    def open_port(self, port: PortLines) -> None:
        """Take over its lines, which are at rest, and acknowledge whatever the chip sends."""

    def load_events(self, sent: Spikes | None) -> None:
        """What the next `run_events` sends."""

    def run_events(
        self, recorded: PortLines | None, duration: float, meanwhile: Callable[[], None]
    ) -> Spikes:
        """Send what was loaded, and record. `meanwhile` is called several times a second."""
