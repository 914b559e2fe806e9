"""Procedures for the adaptive synapse."""
