"""Procedures for any chip."""

__all__: list[str] = []
