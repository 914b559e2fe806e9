"""Shipped bench files, plans and the papers' values."""
