"""Procedures for any chip."""

from synbench.procedures.general.prompt import Prompt

__all__ = ["Prompt"]
