"""The parts of an exchange with an instrument, and how several go into one message."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from synbench.instruments.scpi import ScpiSetting


@dataclass(frozen=True)
class Question:
    query: str
    parse: Callable[[str], Any]
    """Raises `ValueError` for a reply of the wrong shape."""
    wait: float = 0.0
    """Seconds that the answer takes to make."""


@dataclass(frozen=True)
class Check:
    """A setting that is only read back."""

    setting: ScpiSetting
    complaint: str = ""
    """What to say if it does not hold, in place of the usual."""

    @property
    def query(self) -> str:
        return self.setting.query


@dataclass(frozen=True)
class Group:
    """Settings that are sent unless they are known to stand. Those that move each other are one."""

    name: str
    settings: tuple[ScpiSetting, ...]


Unit = str | Question | Check
"""One command, or one query."""
Part = Unit | ScpiSetting | Group


def text_of(unit: Unit) -> str:
    return unit if isinstance(unit, str) else unit.query


def batches(units: Sequence[Unit], room: int) -> Iterator[list[Unit]]:
    """In order, as many at a time as fit into `room` characters."""
    batch: list[Unit] = []
    used = 0
    for unit in units:
        size = len(text_of(unit)) + 2
        if batch and used + size > room:
            yield batch
            batch, used = [], 0
        batch.append(unit)
        used += size
    if batch:
        yield batch


def scpi_message(texts: Sequence[str]) -> str:
    """Each header starts again from the root."""
    return ";".join([texts[0], *(text if text[0] in ":*" else f":{text}" for text in texts[1:])])
