"""Plan files: steps with their settings, pin levels, repeats and limits."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import Field

from synbench.config.toml_files import check_format, read_toml
from synbench.core.errors import Refused, located, unknown
from synbench.core.schema import Entries, Table, Text, table_of

FORMAT = 1
SHIPPED = "plan:"
_CSV = re.compile(r".*\.csv\s*", re.IGNORECASE)


class _PlanFile(Table):
    format: Any
    chip: Text | None = None
    steps: Any


class _Step(Table):
    procedure: Text = "prompt"
    prompt: Any = None
    settings: Entries = Field({})
    pins: Entries = Field({})
    repeat: Entries = Field({})
    limits: Entries = Field({})
    cells: Any = None


@dataclass(frozen=True)
class PlannedStep:
    """A step as it was typed. Nothing in it has been checked against a procedure or a chip."""

    procedure: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    pins: Mapping[str, Any] = field(default_factory=dict)
    repeat: Mapping[str, Any] = field(default_factory=dict)
    limits: Mapping[str, Any] = field(default_factory=dict)
    place: str = ""
    """Where it was typed, for messages."""
    cells: object = None


def shipped_plans() -> dict[str, Path]:
    folder = Path(str(files("synbench.data"))) / "plans"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def plan_path(word: str) -> Path | None:
    """The plan that a word of the command line names, if it looks like one."""
    if word.startswith(SHIPPED):
        name, shipped = word.removeprefix(SHIPPED), shipped_plans()
        if name not in shipped:
            raise unknown("shipped plan", name, shipped)
        return shipped[name]
    path = Path(word)
    if word in shipped_plans() and not path.is_file():
        raise Refused(f"{word} is not a procedure. For its shipped plan, write {SHIPPED}{word}.")
    return path if path.suffix or len(path.parts) > 1 or path.is_file() else None


def read_plan(path: Path, chip: str) -> list[PlannedStep]:
    """`chip` is the one on the bench."""
    content = read_toml(path)
    with located(path):
        check_format(content, FORMAT)
        if "instruments" in content:
            raise Refused("this is a bench file, not a plan. Give it with --bench.")
        if stray := [key for key in table_of(content) if key in _step_tables()]:
            raise Refused(f"{stray[0]} belongs to a step. Write [steps.{stray[0]}] after it.")
        top = _PlanFile.read(content)
        if top.chip is not None and (wanted := top.chip.lower()) != chip:
            raise Refused(f"the plan is for {wanted}, and this bench has {chip}. Change either.")
        if not isinstance(top.steps, list) or not top.steps:
            raise Refused("steps is not a list of steps. Start each with [[steps]].")
    steps = [parse_step(entry, f"{path}: step {n}") for n, entry in enumerate(top.steps, 1)]
    return [replace(step, settings=_with_files(step.settings, path.parent)) for step in steps]


def _with_files(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A CSV file that a plan names lies beside it."""
    return {
        key: str(folder / each.strip()) if key != "text" and _CSV.fullmatch(str(each)) else each
        for key, each in settings.items()
    }


def parse_step(entry: object, place: str) -> PlannedStep:
    with located(place):
        table = table_of(entry)
        for key, value in table.items():
            if (
                "procedure" in table
                and key not in _Step.key_names()
                and not isinstance(value, Mapping)
            ):
                raise Refused(
                    f"unknown key {key!r:.60}. A setting goes in settings = {{ NAME = VALUE }}, "
                    "and a pin's level in pins = { NAME = VALUE }."
                )
        step = _Step.read(table)
        if ("procedure" in table) == ("prompt" in table):
            raise Refused('a step has either procedure = "NAME" or prompt = "TEXT". Give one.')
        settings = step.settings | ({"text": step.prompt} if "prompt" in table else {})
        name, repeat = step.procedure.lower(), _dotted(step.repeat)
        return PlannedStep(name, settings, step.pins, repeat, step.limits, place, step.cells)


def _step_tables() -> list[str]:
    return [key for key, each in _Step.model_fields.items() if each.default == {}]


def _dotted(repeat: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads the key `pins.vr` as a table in a table."""
    flat: dict[str, Any] = {}
    for key, value in repeat.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in table_of(value).items()}
        else:
            flat[key] = value
    return flat
