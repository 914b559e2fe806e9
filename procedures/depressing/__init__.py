"""Procedures for the depressing synapse."""
