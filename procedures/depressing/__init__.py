"""Procedures for the depressing synapses and their network."""

__all__: list[str] = []
