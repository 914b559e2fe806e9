"""Procedures for the gain control loop."""

from synbench.procedures.agc.agc_settling import AgcSettling

__all__ = ["AgcSettling"]
