"""Pins, limits, power order and interlocks of each chip. No physics."""
