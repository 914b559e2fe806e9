"""Procedures for the adaptive synapse."""

__all__: list[str] = []
