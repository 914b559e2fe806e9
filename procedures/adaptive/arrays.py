"""Addressing the synapses of the two arrays."""

from typing import Annotated

from synbench.bench.bench import Bench
from synbench.procedures.settings import Setting

CHIP = "adaptive-synapse"
ROWS = 32
ARRAYS = ("small", "large")
"""By the level of `col`."""
LINES = ("row0", "row1", "row2", "row3", "row4", "col")
"""An address is a number with these bits, the lowest first."""

Rest = Annotated[float, Setting("s", "wait for a synapse to recover", 0, 3600)]
REST = 30.0


def select(bench: Bench, address: int) -> None:
    bench.set({line: "high" if address >> bit & 1 else "low" for bit, line in enumerate(LINES)})


def check_lines(bench: Bench, addresses: range) -> None:
    for address in (addresses[0], addresses[-1]):
        select(bench, address)
