"""Procedures for any chip."""

from synbench.procedures.general.prompt import Prompt
from synbench.procedures.general.sweep import Sweep

__all__ = ["Prompt", "Sweep"]
