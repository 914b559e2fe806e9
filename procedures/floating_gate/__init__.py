"""Procedures for any chip with read, inject and tunnel modes."""

__all__: list[str] = []
