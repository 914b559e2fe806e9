"""Procedures for a single transistor."""

from synbench.procedures.transistor.subthreshold_iv import SubthresholdIv

__all__ = ["SubthresholdIv"]
