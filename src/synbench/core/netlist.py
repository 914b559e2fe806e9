"""What a chip file says about the chip's netlist."""

from collections.abc import Mapping
from dataclasses import dataclass, field

GROUND, OPEN = "ground", "open"


@dataclass(frozen=True)
class Netlist:
    files: tuple[str, ...]
    subckt: str
    kinds: Mapping[str, str] = field(default_factory=dict)
    """Of the chip's pins, by name."""
    ports: Mapping[str, str] = field(default_factory=dict)
    """The pin, `GROUND` or `OPEN`, for each port that has no pin of its own name."""
    corner: str | None = None
    search: tuple[str, ...] = ()
    """Folders in which to look for an included file that is not where the netlist says."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    rehearse: bool = False
    """Whether the rehearsal of a real run simulates it."""
