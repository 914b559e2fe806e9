"""Procedures for the gain control loop."""
