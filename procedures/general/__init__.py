"""Procedures for any chip."""
