"""The papers' claims, measured on the simulated bench."""
