"""Marks a setting as the level that its procedure gives a pin."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Drives:
    """The pin's own level then has no effect, so a step may not give one."""

    pin: str
