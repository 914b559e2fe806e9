"""A behavioural model of each chip."""
