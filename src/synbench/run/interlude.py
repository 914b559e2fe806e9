"""What other runs did to a stopped run's die and bench, and what that means for resuming it."""

from dataclasses import dataclass
from pathlib import Path

from synbench.core.errors import Refused
from synbench.records.die_record import DieRecord
from synbench.records.history import is_on_instruments, visits_since
from synbench.records.manifest import RunRecord


@dataclass(frozen=True)
class Interlude:
    cause: str = ""
    """Empty if, for all that is on record, the die is in its socket as it was."""
    may_have_changed_die: bool = False

    def refuse(self) -> None:
        if self.cause:
            raise Refused(
                f"{self.cause}, so old and new points may not belong together. Start a new run; "
                "or, with this run's die in the socket, add --start-over to measure the "
                "interrupted step anew."
            )


def interlude_of(folder: Path, record: RunRecord) -> Interlude:
    if not is_on_instruments(record):
        return Interlude()
    since, visits = "since this run stopped,", visits_since(record)
    if record.die:
        die = DieRecord.of(record.chip, record.die, record.simulated)
        own = [visit for visit in visits if visit.is_of_die(record)]
        # Only a chip that counts its doses can show that a run did no more than read it.
        if own and not (die.doses and _taken(own[0].doses) == _taken(die.doses)):
            return Interlude(f"{since} {own[-1].folder} may have changed die {record.die}", True)
        # Runs of the first release are in the die's record alone.
        if not record.id and str(folder) in die.runs[:-1]:
            return Interlude(f"{since} {die.runs[-1]} may have changed die {record.die}", True)
    others = [visit for visit in visits if not visit.is_of_die(record)]
    if not others:
        return Interlude()
    which = f"die {others[-1].die}" if others[-1].die else "a die with no name"
    is_unsure = not all(visit.die and record.die for visit in others)
    return Interlude(f"{since} {others[-1].folder} has had {which} on its bench", is_unsure)


def _taken(doses: dict[str, float]) -> dict[str, float]:
    return {name: seconds for name, seconds in doses.items() if seconds}
