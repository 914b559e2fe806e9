"""Readers of other programs' files: scope exports, SMU buffers, IC-CAP models and plain tables."""

from synbench.records.readers.formats import read_file
from synbench.records.readers.table import Table

__all__ = ["Table", "read_file"]
