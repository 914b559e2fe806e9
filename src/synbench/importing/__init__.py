"""Readers of other programs' files: scope exports, SMU buffers, IC-CAP models and plain tables."""

from synbench.importing.formats import read_file
from synbench.importing.table import Table

__all__ = ["Table", "read_file"]
