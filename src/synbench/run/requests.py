"""Steps that are asked for, before they have run."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from synbench.bench.bench import Bench, Levels
from synbench.chips.chip import Chip
from synbench.config.plans import PlannedStep, plan_path, read_plan
from synbench.config.target import procedure_named
from synbench.core.errors import Refused, located, unknown
from synbench.procedures.procedure import Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.records.files import file_name
from synbench.records.manifest import Repeat, StepRecord
from synbench.results.limits import Limits, set_limits
from synbench.run.repeats import MOST_STEPS, combinations, refuse_driven, varied_over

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

    def repeated(self, over: Mapping[str, object], chip: Chip) -> list["Request"]:
        """One request for each combination of the pin levels and settings in `over`."""
        given = _given(self.procedure)
        step = PlannedStep(self.procedure.name, given, self.pins, over, self.limits, self.place)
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
                record = StepRecord(
                    procedure=procedure.name,
                    folder=f"{number:02}-{file_name(procedure.name)}",
                    settings=procedure.model_dump(mode="json"),
                    columns=dict(procedure.point_columns(bench)),
                    pins={name: bench.levels[name] for name in self.pins},
                )
                set_limits(record, self.limits, procedure.result_units())
                procedure.check(bench)
        if at := self.repetition:
            record.repeat = Repeat(first=number - at.index, values=at.values, units=at.units)
        return record


def check_all(requests: Sequence[Request], bench: Bench, first: int = 1) -> list[StepRecord]:
    """Their doses add up."""
    bench.doses.drop_plans()
    return [each.checked(bench, number) for number, each in enumerate(requests, first)]


def requests_from(steps: Steps, settings: Mapping[str, object], chip: Chip) -> list[Request]:
    """As a user lists them: procedures, and names of procedures or plans.

    Of `settings`, `KEY` goes to every step that has it and `PROCEDURE.KEY` to one, over a plan's.
    """
    listed = [steps] if isinstance(steps, str | Path | Procedure) else steps
    return requests_of([step for each in listed for step in _planned(each, chip)], settings, chip)


def requests_of(
    steps: Sequence[PlannedStep | Procedure], settings: Mapping[str, object], chip: Chip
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
    for kind, step in zip(kinds, steps, strict=True):
        if isinstance(step, Procedure):
            changed = _settings_for(kind, settings)
            requests.append(Request(kind(**_given(step) | changed) if changed else step))
            continue
        with _at(step.place):
            requests += _requests(kind, _overridden(step, _settings_for(kind, settings)), chip)
            if len(requests) > MOST_STEPS:
                raise Refused(f"the run has more than {MOST_STEPS} steps by here. Split it.")
    return requests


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
    return [Request(kind(**step.settings), step.pins, step.limits, place=step.place)]


def _series(kind: type[Procedure], step: PlannedStep, chip: Chip) -> list[Request]:
    with located("repeat"):
        varied = varied_over(step.repeat, kind, chip)
    units, requests = {each.name: each.unit for each in varied}, []
    for index, chosen in enumerate(combinations(varied)):
        pins: dict[str, Any] = {each.name: value for each, value in chosen if each.is_pin}
        settings = {each.name: value for each, value in chosen if not each.is_pin}
        procedure = kind(**{**step.settings, **settings})
        values = {name: pins[name] if name in pins else _plain(procedure, name) for name in units}
        at = Repetition(index, values, units)
        requests.append(Request(procedure, {**step.pins, **pins}, step.limits, at, step.place))
    return requests


def _plain(procedure: Procedure, setting: str) -> float | str:
    """A setting's value as one cell of a table."""
    value = getattr(procedure, setting)
    if isinstance(value, tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, int | float) else procedure.setting(setting).show(value)
