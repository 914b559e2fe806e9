"""Steps that are asked for, before they have run."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from synbench.bench.bench import Bench, Levels
from synbench.chips.chip import Chip
from synbench.config.plans import PlannedStep, plan_path, read_plan
from synbench.config.target import procedure_named
from synbench.core.errors import Refused, located, unknown
from synbench.procedures.cells.over_cells import OverCells, over_cells, parse_cells
from synbench.procedures.cells.together import Together
from synbench.procedures.general.bringup import Bringup
from synbench.procedures.general.load_calibration import LoadCalibration
from synbench.procedures.general.prompt import Prompt
from synbench.procedures.procedure import Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.procedures.units import units_on
from synbench.records.files import file_name
from synbench.records.manifest import Repeat, StepRecord
from synbench.results.limits import Limits, set_limits
from synbench.run.repeats import MOST_STEPS, grid_over, refuse_driven, resolve_key

_MOST_BYTES = 64 * 2**20
"""Results add to it, and the record must stay small enough to be opened."""

Steps = Procedure | str | Path | Sequence[Procedure | str | Path]


@dataclass(frozen=True)
class Repetition:
    """A request's place in its series."""

    index: int
    values: dict[str, float | str]
    units: dict[str, str]


@dataclass(frozen=True)
class Request:
    procedure: Procedure
    pins: Levels = field(default_factory=dict)
    """Levels that hold for this step only."""
    limits: Limits = field(default_factory=dict)
    repetition: Repetition | None = None
    place: str = ""
    """Where a plan asks for it."""
    cells: object = None
    """Of an array, as they were typed."""

    def repeated(self, over: Mapping[str, object], chip: Chip) -> list["Request"]:
        """One request for each combination of the pin levels and settings in `over`."""
        given = _given(self.procedure)
        step = PlannedStep(
            self.procedure.name, given, self.pins, over, self.limits, self.place, self.cells
        )
        return _series(type(self.procedure), step, chip)

    def checked(self, bench: Bench, number: int) -> StepRecord:
        """Its record, if the chip and the instruments allow it. Sends nothing."""
        procedure = self.procedure
        if not isinstance(procedure, Procedure):
            raise Refused(f"{procedure!r:.80} is not a procedure. Give one like StdSweep().")
        with _at(self.place):
            if procedure.chip not in (None, bench.chip.name):
                raise Refused(
                    f"{procedure.name} is for the chip {procedure.chip}, and this bench has "
                    f"{bench.chip.name}. See `synbench list` for its procedures."
                )
            with located(procedure.name), bench.checking_only():
                bench.set(self.pins)
                procedure = self._on_cells(bench.chip)
                record = StepRecord(
                    procedure=procedure.name,
                    folder=f"{number:02}-{file_name(procedure.name)}",
                    settings=procedure.model_dump(mode="json"),
                    columns=dict(procedure.point_columns(bench)),
                    pins={name: bench.levels[name] for name in self.pins},
                    made=_made(bench),
                )
                if isinstance(procedure, OverCells):
                    record.cells, record.array = list(procedure.chosen_cells), procedure.array_shape
                if self.limits and _gives_no_results(procedure):
                    raise Refused("it gives no results, so it can have no limits. Remove them.")
                set_limits(record, self.limits, units_on(procedure, bench))
                procedure.check(bench)
        if at := self.repetition:
            record.repeat = Repeat(first=number - at.index, values=at.values, units=at.units)
        return record

    def _on_cells(self, chip: Chip) -> Procedure:
        procedure, cells = self.procedure, self.cells
        if isinstance(procedure, OverCells):
            return procedure
        if cells is None and isinstance(procedure, Together) and procedure.needs_cells(chip):
            cells = "all"
        if cells is None:
            return procedure
        chosen = parse_cells(cells, chip)
        assert chip.array
        return over_cells(procedure, chosen, (chip.array.rows, chip.array.columns))


def check_all(requests: Sequence[Request], bench: Bench, first: int = 1) -> list[StepRecord]:
    """Their doses add up."""
    bench.doses.drop_plans()
    records = [each.checked(bench, number) for number, each in enumerate(requests, first)]
    if sum(len(each.model_dump_json(indent=1)) for each in records) > _MOST_BYTES:
        raise Refused("these steps and their settings are too many for one run's record. Split it.")
    return records


def requests_from(
    steps: Steps,
    settings: Mapping[str, object],
    chip: Chip,
    repeat: Mapping[str, object] | None = None,
    cells: object = None,
) -> list[Request]:
    """As a user lists them: procedures, and names of procedures or plans.

    Of `settings` and `repeat`, `KEY` goes to every step that has it and `PROCEDURE.KEY` to one,
    over a plan's. `cells` go to every step that measures.
    """
    listed = [steps] if isinstance(steps, str | Path | Procedure) else steps
    planned = [step for each in listed for step in _planned(each, chip)]
    requests = requests_of(planned, settings, chip, repeat)
    if cells is None:
        return requests
    cells = list(parse_cells(cells, chip))
    whole = Prompt | Bringup | LoadCalibration
    return [r if isinstance(r.procedure, whole) else replace(r, cells=cells) for r in requests]


def requests_of(
    steps: Sequence[PlannedStep | Procedure],
    settings: Mapping[str, object],
    chip: Chip,
    repeat: Mapping[str, object] | None = None,
) -> list[Request]:
    kinds = []
    for step in steps:
        if isinstance(step, Procedure):
            kinds.append(type(step))
            continue
        with _at(step.place):
            kinds.append(procedure_named(step.procedure))
    plain = [key for kind in kinds for key in kind.model_fields]
    scoped = [f"{kind.name}.{key}" for kind in kinds for key in kind.model_fields]
    for key in settings:
        if key not in plain and key not in scoped:
            raise unknown("setting", key, dict.fromkeys(scoped if "." in key else plain), "--set")
    requests: list[Request] = []
    for kind, step, over in zip(kinds, steps, _repeats(kinds, repeat or {}, chip), strict=True):
        changed = _settings_for(kind, settings)
        if isinstance(step, Procedure):
            request = Request(kind(**_given(step) | changed) if changed else step)
            requests += request.repeated(over, chip) if over else [request]
            continue
        with _at(step.place):
            step = _overridden(step, changed)
            named = {key.rpartition(".")[2] for key in over}
            kept = {k: v for k, v in step.repeat.items() if k.rpartition(".")[2] not in named}
            requests += _requests(kind, replace(step, repeat=kept | over), chip)
            if len(requests) > MOST_STEPS:
                raise Refused(f"the run has more than {MOST_STEPS:,} steps by here. Split it.")
    return requests


def _made(bench: Bench) -> dict[str, float]:
    levels = bench.levels
    made = {name: bench.controls[name].made(level) for name, level in levels.items()}
    return {name: level for name, level in made.items() if level != levels[name]}


def _repeats(
    kinds: Sequence[type[Procedure]], repeat: Mapping[str, object], chip: Chip
) -> list[dict[str, object]]:
    """For each step, the keys of `--repeat` that concern it. A prompt is not repeated."""
    repeats: list[dict[str, object]] = [{} for _ in kinds]
    for typed, levels in repeat.items():
        refusals = []
        for kind, over in zip(kinds, repeats, strict=True):
            key = typed.strip().lower().removeprefix(f"{kind.name}.")
            try:
                if kind is Prompt:
                    raise Refused("a prompt measures nothing. Name a procedure.")
                resolve_key(key, kind, chip)
                over[key] = levels
            except Refused as refusal:
                if key in kind.model_fields and kind is not Prompt:
                    raise Refused(f"--repeat: {refusal}") from None
                refusals.append(refusal)
        if kinds and len(refusals) == len(kinds):
            raise Refused(f"--repeat: {refusals[-1]}")
    return repeats


def _gives_no_results(procedure: Procedure) -> bool:
    """A lab's own analysis need not declare its results, and those of bring-up follow the chip."""
    kind = type(procedure)
    is_declared = kind.__module__.startswith("synbench.") and kind is not Bringup
    return (is_declared or kind.analyze is Procedure.analyze) and not procedure.result_units()


def _at(place: str) -> AbstractContextManager[None]:
    return located(place) if place else nullcontext()


def _given(procedure: Procedure) -> dict[str, object]:
    return {key: getattr(procedure, key) for key in procedure.model_fields_set}


def _planned(step: Procedure | str | Path, chip: Chip) -> Sequence[PlannedStep | Procedure]:
    if isinstance(step, Procedure):
        return [step]
    word = str(step)
    path = None if word in PROCEDURES else plan_path(word)
    return read_plan(path, chip.name) if path else [PlannedStep(word)]


def _settings_for(kind: type[Procedure], settings: Mapping[str, object]) -> dict[str, object]:
    return {
        key: settings[typed]
        for key in kind.model_fields
        for typed in (key, f"{kind.name}.{key}")
        if typed in settings
    }


def _overridden(step: PlannedStep, settings: Mapping[str, object]) -> PlannedStep:
    """A setting that the step is repeated over takes the new value as its list."""
    kept, repeat = dict(step.settings), dict(step.repeat)
    for name, value in settings.items():
        key = next((key for key in (name, f"settings.{name}") if key in repeat), None)
        (repeat if key else kept)[key or name] = value
    return replace(step, settings=kept, repeat=repeat)


def _requests(kind: type[Procedure], step: PlannedStep, chip: Chip) -> list[Request]:
    refuse_driven(step.pins, kind)
    if step.repeat:
        return _series(kind, step, chip)
    return [Request(kind(**step.settings), step.pins, step.limits, None, step.place, step.cells)]


def _series(kind: type[Procedure], step: PlannedStep, chip: Chip) -> list[Request]:
    with located("repeat"):
        grid = grid_over(step.repeat, kind, chip)
    units, requests = {axis.name: axis.unit for axis in grid.axes}, []
    controls = {axis.name for axis in grid.axes if axis.is_control}
    for index, point in enumerate(grid.points()):
        pins = {name: value for name, value in point.items() if name in controls}
        settings = {name: value for name, value in point.items() if name not in controls}
        procedure = kind(**{**step.settings, **settings})
        with located("repeat"):
            refuse_driven(pins, kind, procedure)
        values = {name: pins[name] if name in pins else _plain(procedure, name) for name in units}
        at = Repetition(index, values, units)
        levels = {**step.pins, **pins}
        requests.append(Request(procedure, levels, step.limits, at, step.place, step.cells))
    return requests


def _plain(procedure: Procedure, setting: str) -> float | str:
    """A setting's value as one cell of a table."""
    value = getattr(procedure, setting)
    if isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, int | float) else procedure.setting(setting).show(value)
