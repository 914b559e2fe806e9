"""`history.jsonl`: a line for each time that a run took real instruments on this computer."""

import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ValidationError

from synbench.core.addresses import plain_address
from synbench.core.clock import calendar_time
from synbench.core.home import home
from synbench.records.die_record import DieRecord
from synbench.records.manifest import RunRecord


class Visit(BaseModel):
    run: str
    folder: str
    time: AwareDatetime
    chip: str
    die: str
    simulated: bool
    resources: list[str]
    doses: dict[str, float]
    """Those of a named die, before the visit."""

    def is_of_die(self, record: RunRecord) -> bool:
        """A die with no name is not known to be the same as any."""
        mine = self.chip, self.die.casefold(), self.simulated
        return bool(self.die) and mine == (record.chip, record.die.casefold(), record.simulated)


def is_on_instruments(record: RunRecord) -> bool:
    """Served ones count: unlike those of a dry run, they keep their state between runs."""
    return not record.simulated or bool(record.wiring.get("simulated"))


def note_visit(folder: Path, record: RunRecord) -> None:
    record.id = record.id or uuid.uuid4().hex
    visit = Visit(
        run=record.id,
        folder=str(folder),
        time=calendar_time(),
        chip=record.chip,
        die=record.die,
        simulated=record.simulated,
        resources=_resources(record),
        doses=DieRecord.of(record.chip, record.die, record.simulated).doses if record.die else {},
    )
    home().mkdir(parents=True, exist_ok=True)
    with _path().open("ab") as file:  # The line end comes first, in case the last line was torn.
        file.write(b"\n" + visit.model_dump_json().encode())


def visits_since(record: RunRecord) -> list[Visit]:
    """Those of other runs to its die or its instruments, since it last had them."""
    visits = list(_visits())
    if own := [index for index, visit in enumerate(visits) if visit.run == record.id]:
        visits = visits[own[-1] + 1 :]
    else:
        visits = [visit for visit in visits if visit.time.timestamp() > record.start_time]
    plain = cache(plain_address)  # It may have to look a host's name up.
    resources = set(map(plain, _resources(record)))
    return [v for v in visits if v.is_of_die(record) or resources & set(map(plain, v.resources))]


def _resources(record: RunRecord) -> list[str]:
    entries = record.wiring.get("instruments", {}).values()
    return [str(each.get("resource") or each.get("factory")).upper() for each in entries]


def _visits() -> Iterator[Visit]:
    with suppress(FileNotFoundError), _path().open("rb") as file:
        for line in file:
            with suppress(ValidationError):
                yield Visit.model_validate_json(line)


def _path() -> Path:
    return home() / "history.jsonl"
