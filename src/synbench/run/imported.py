"""Another program's file stored as a run."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from synbench.core.clock import calendar_time
from synbench.core.errors import Refused, located, unknown
from synbench.core.schema import text_of
from synbench.importing import Table, read_file
from synbench.importing.table import BLOCK, printable
from synbench.procedures.imported.choice import Choice
from synbench.procedures.imported.file_analysis import IMPORTED, FileAnalysis
from synbench.procedures.registry import PROCEDURES
from synbench.records.exports import write_csv
from synbench.records.files import file_name
from synbench.records.manifest import Repeat, RunRecord, StepRecord
from synbench.records.points import seal_points
from synbench.records.run_folder import RunFolder, check_unused, claim_folder
from synbench.run.provenance import library_versions

if TYPE_CHECKING:
    import pandas as pd

MOST_BLOCKS = 50


@dataclass(frozen=True)
class _Part:
    """What one block of the file becomes."""

    record: StepRecord
    points: "pd.DataFrame"
    notes: list[str]


def store_file(
    file: Path,
    analysis: str,
    settings: Mapping[str, object] | None,
    block: int | None,
    folder: Path | None,
    chip: str,
    die: str,
    reading: Mapping[str, Any],
) -> Path:
    """Gives a run folder whose steps are measured, and wait for their analysis."""
    kind = _analysis_named(analysis)
    given = {key.removeprefix(f"{kind.name}."): value for key, value in (settings or {}).items()}
    if "interval" in given:  # It belongs to the reading, but users look for it here too.
        reading = {**reading, "interval": given.pop("interval")}
    for key in given:
        if key not in kind.model_fields:
            raise unknown("setting", key, kind.model_fields, analysis)
    with located("chip and die"):
        chip, die = text_of(chip), die and text_of(die)
    check_unused(folder)
    table = read_file(file, **reading)
    source = _source(file, table)
    with located(source["name"]):
        if block is None and table.blocks > MOST_BLOCKS:
            raise Refused(f"it has more than {MOST_BLOCKS} blocks. Choose one with --block.")
        numbers = range(1, table.blocks + 1) if block is None else [block]
        blocks = [table.block(number) for number in numbers]
        parts = []
        for place, each in enumerate(blocks, 1):
            try:
                parts.append(_part(kind, each, given, place))
            except Refused as refusal:
                if len(blocks) == 1:
                    raise
                raise Refused(f"block {place}: {refusal} --block chooses one block.") from None
    for part, number in zip(parts, numbers, strict=True):
        part.record.facts["source"] = source | {"block": number}
    if len(parts) > 1:
        _make_series(parts, blocks, numbers)
    of_block = f", block {block}" if block and table.blocks > 1 else ""
    record = RunRecord(
        status="pass",
        started=calendar_time().isoformat(timespec="seconds"),
        chip=chip,
        die=die,
        simulated=False,
        seed=0,
        wiring={},
        versions=library_versions(),
        steps=[part.record for part in parts],
        events=[
            f"Read {source['name']} ({table.format}{of_block}), SHA-256 {source['sha256']}.",
            *table.notes,
            *dict.fromkeys(note for part in parts for note in part.notes),
            "The file states no accuracy, so the intervals cover its scatter alone.",
        ],
    )
    stored = RunFolder(claim_folder(folder, IMPORTED, file.stem), record)
    for part in parts:
        write_csv(part.points, stored.path / part.record.points)
        part.record.points_sha256 = seal_points(stored.path / part.record.points)
    stored.save()
    return stored.path


def _analysis_named(name: str) -> type[FileAnalysis]:
    kinds = {k.short_name(): k for k in PROCEDURES.values() if issubclass(k, FileAnalysis)}
    if (short := name.lower().removeprefix(f"{IMPORTED}-")) not in kinds:
        raise unknown("analysis", name, kinds)
    return kinds[short]


def _source(file: Path, table: Table) -> dict[str, Any]:
    with file.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256").hexdigest()
    about = {"format": table.format, "metadata": table.metadata}
    return {"name": printable(file.name), "sha256": digest, **about}


def _part(kind: type[FileAnalysis], table: Table, given: Mapping[str, object], place: int) -> _Part:
    choice = Choice(table, given)
    kind.choose(choice)
    procedure = kind(**choice.settings)
    points = table.data[list(choice.columns.values())].set_axis(list(choice.columns), axis=1)
    record = StepRecord(
        procedure=kind.name,
        folder=f"{place:02}-{file_name(kind.name)}",
        settings=procedure.model_dump(mode="json"),
        columns=choice.units,
        measured=True,
        facts={"guessed": choice.guessed},
    )
    return _Part(record, procedure.select(points), choice.notes)


def _make_series(parts: Sequence[_Part], blocks: Sequence[Table], numbers: Sequence[int]) -> None:
    """Blocks differ by the biases that each holds still, or failing that by their number."""
    held = {
        name: [float(block.column(name)[0]) for block in blocks]
        for name in blocks[0].units
        if name != BLOCK and all(np.ptp(block.column(name)) == 0 for block in blocks)
    }
    varied = {name: levels for name, levels in held.items() if len(set(levels)) > 1}
    varied = varied or {BLOCK: list(map(float, numbers))}
    units = {name: blocks[0].units[name] for name in varied}
    for index, part in enumerate(parts):
        values: dict[str, float | str] = {name: varied[name][index] for name in varied}
        part.record.repeat = Repeat(first=1, values=values, units=units)
