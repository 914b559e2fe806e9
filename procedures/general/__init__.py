"""Procedures for any chip."""

from synbench.procedures.general.bringup import Bringup
from synbench.procedures.general.prompt import Prompt
from synbench.procedures.general.sweep import Sweep

__all__ = ["Bringup", "Prompt", "Sweep"]
