"""Getting a bench ready: `init` and `check`."""
