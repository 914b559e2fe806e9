"""Steps that are asked for, before they have run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from synbench.bench.bench import Bench, Levels
from synbench.bench.toml_files import located
from synbench.chips.chip import Chip
from synbench.core.errors import Refused, unknown
from synbench.procedures.procedure import Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.records.files import file_name
from synbench.records.manifest import StepRecord

Limits = Mapping[str, tuple[float | str | None, float | str | None]]


@dataclass(frozen=True)
class Request:
    procedure: Procedure
    pins: Levels = field(default_factory=dict)
    """Levels that hold for this step only."""
    limits: Limits = field(default_factory=dict)

    def repeated(self, over: Mapping[str, object], chip: Chip) -> list["Request"]:
        raise NotImplementedError

    def checked(self, bench: Bench, number: int) -> StepRecord:
        """Its record, if the chip and the instruments allow it. Sends nothing."""
        procedure = self.procedure
        if procedure.chip not in (None, bench.chip.name):
            raise Refused(
                f"{procedure.name} is for the chip {procedure.chip}, and this bench has "
                f"{bench.chip.name}. See `synbench list` for its procedures."
            )
        with located(procedure.name), bench.on_paper():
            bench.set(self.pins)
            record = StepRecord(
                procedure=procedure.name,
                folder=f"{number:02}-{file_name(procedure.name)}",
                settings=procedure.model_dump(mode="json"),
                columns=dict(procedure.point_columns(bench)),
                pins={name: bench.levels[name] for name in self.pins},
            )
            procedure.check(bench)
        return record


def procedure_named(name: str) -> type[Procedure]:
    if name not in PROCEDURES:
        raise unknown("procedure", name, PROCEDURES)
    return PROCEDURES[name]


def requests_from(
    words: Sequence[str], settings: Mapping[str, object], chip: Chip
) -> list[Request]:
    """From the command line: `KEY` goes to every step that has it, `PROCEDURE.KEY` to one."""
    kinds = [procedure_named(word) for word in words]
    plain = [key for kind in kinds for key in kind.model_fields]
    scoped = [f"{kind.name}.{key}" for kind in kinds for key in kind.model_fields]
    for key in settings:
        if key not in plain and key not in scoped:
            raise unknown("setting", key, dict.fromkeys(scoped if "." in key else plain), "--set")
    return [Request(kind(**_settings_for(kind, settings))) for kind in kinds]


def _settings_for(kind: type[Procedure], settings: Mapping[str, object]) -> dict[str, object]:
    return {
        key: settings[typed]
        for key in kind.model_fields
        for typed in (key, f"{kind.name}.{key}")
        if typed in settings
    }
