"""The same steps on many simulated dies."""
