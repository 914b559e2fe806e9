"""Where synbench keeps what belongs to no single run: locks, and the records of dies."""

import os
from pathlib import Path


def home() -> Path:
    return Path(os.environ.get("SYNBENCH_HOME") or Path.home() / ".synbench")
