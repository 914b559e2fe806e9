"""Procedures for any chip with read, inject and tunnel modes."""
