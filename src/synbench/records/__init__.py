"""The run folder, and readers of other programs' files."""
