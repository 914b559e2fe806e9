"""Procedures for a single transistor."""

__all__: list[str] = []
