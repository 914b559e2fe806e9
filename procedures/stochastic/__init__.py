"""Procedures for the stochastic synapse."""
