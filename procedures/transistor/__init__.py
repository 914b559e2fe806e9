"""Procedures for a single transistor."""
