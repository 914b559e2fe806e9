"""`steps.jsonl`: what the steps of a series have come to since `run.json` was last written.

A line per change keeps the cost of a grid in proportion to its size.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from synbench.records.files import sync_folder
from synbench.records.manifest import RunRecord

JOURNAL = "steps.jsonl"
_FIXED = {"procedure", "settings", "columns", "repeat"}


def append_step(folder: Path, record: RunRecord, index: int) -> int:
    """On the disk when it returns. Gives the journal's size."""
    step = record.steps[index].model_dump_json(exclude=_FIXED)
    about = json.dumps([record.edition, index, record.bench_time])
    with (folder / JOURNAL).open("ab") as file:
        is_new = not file.tell()
        file.write(f"{about[:-1]}, {step}]\n".encode())
        file.flush()
        os.fsync(file.fileno())
        if is_new:
            sync_folder(folder)
        return file.tell()


def read_journal(folder: Path) -> bytes:
    """Read it before `run.json`, which may take it in at any moment."""
    with suppress(FileNotFoundError, NotADirectoryError):
        return (folder / JOURNAL).read_bytes()
    return b""


def lay_over(content: dict[str, Any], journal: bytes) -> None:
    """Brings the content of `run.json` up to date. A line with no end was cut short by a crash."""
    for line in journal.split(b"\n")[:-1]:
        try:
            edition, index, bench_time, step = json.loads(line)
            if edition == content.get("edition", 0):
                content["steps"][index] |= step
                content["bench_time"] = bench_time
        except (ValueError, LookupError, TypeError):
            raise ValueError(f"{JOURNAL} beside it has a line that is no step's") from None
