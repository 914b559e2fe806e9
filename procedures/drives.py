"""Marks a setting as the level that its procedure gives a pin."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Drives:
    """The pin's own level then has no effect, so a step may not give one."""

    pin: str


@dataclass(frozen=True)
class DrivesNamed:
    """The same for the pin that another setting names. A step may not be repeated over it."""

    setting: str
