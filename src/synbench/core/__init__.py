"""Quantities, estimates, errors, the clock, capabilities and wiring."""
