"""The Python form of `synbench import --analyze`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from synbench.api.runs import Run, analyze
from synbench.procedures.imported.file_analysis import IMPORTED
from synbench.run.imported import store_file


def analyze_file(
    path: str | PathLike[str],
    analysis: str,
    settings: Mapping[str, object] | None = None,
    *,
    block: int | None = None,
    out: str | Path | None = None,
    chip: str = IMPORTED,
    die: str = "",
    **reading: Any,
) -> Run:
    """Analyse another program's file, and store the result as a run with plots and a report.

    `analysis` is `iv`, `train`, `spikes`, `settling` or `injection`. Its `settings` name columns,
    like `{"gate": "VG"}`; what they leave open is guessed, and the run says so. Each block of the
    file becomes a step, unless `block` picks one. Other keywords are those of `read_file`.
    """
    folder = None if out is None else Path(out)
    return analyze(store_file(Path(path), analysis, settings, block, folder, chip, die, reading))
