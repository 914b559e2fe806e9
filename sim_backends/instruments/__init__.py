"""Simulated instruments, at the level of bytes."""
