"""Simulated instruments, wired to behavioural models of the chips."""
