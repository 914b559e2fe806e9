"""A die's doses, booked ahead in its record, so that no crash can lose them.

While a dose runs it is *open*: the record counts it up to a time that is still to come. Whoever
confirms its pin off settles it to the true time. If nobody does, it counts until somebody looks.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from synbench.bench.dose import DoseMeter
from synbench.bench.lock import Claim
from synbench.core.clock import calendar_time
from synbench.core.errors import SynbenchError
from synbench.records.die_record import Calibration, DieRecord

AHEAD = 15.0
"""Seconds: more than the watchdog needs to end a dose."""
_RENEWAL = 2.0


def _now() -> float:
    return calendar_time().timestamp()


class DoseBook:
    """Keeps a die's record in step with a run's meter."""

    def __init__(self, chip: str, die: str, simulated: bool, pins: Mapping[str, str]) -> None:
        """`pins` gives each dose its pin."""
        self.address = chip, die, simulated, dict(pins)
        self._record = DieRecord.of(chip, die, simulated)

    def used(self) -> dict[str, float]:
        """At its worst: a dose that was left open may be running still, and until power-up."""
        doses = dict(self._record.doses)
        for name, until in self._record.open_doses.items():
            doses[name] = doses.get(name, 0.0) + max(_now() + AHEAD - until, 0.0)
        return doses

    def open(self, folder: Path, meter: DoseMeter) -> None:
        """Reads it again, since an earlier run's watchdog may have written until now."""
        self._record = record = DieRecord.of(*self.address[:3])
        meter.used.update(self.used())
        record.runs += [] if str(folder) in record.runs else [str(folder)]
        self._save(meter)

    def add_calibration(self, calibration: Calibration) -> None:
        self._record.add_calibration(calibration)
        self._record.save()

    def follow(self, meter: DoseMeter) -> None:
        record, running = self._record, meter.running
        is_covered = set(running) == record.open_doses.keys() and all(
            record.doses[name] - used > AHEAD - _RENEWAL
            if name in running
            else record.doses.get(name) == used
            for name, used in meter.used.items()
        )
        if not is_covered:
            self._save(meter)

    def _save(self, meter: DoseMeter) -> None:
        record, running = self._record, meter.running
        record.doses = {name: used + AHEAD * (name in running) for name, used in meter.used.items()}
        record.open_doses, record.budgets = dict.fromkeys(running, _now() + AHEAD), meter.budgets
        record.save()


class OpenDoses:
    """For whoever switches off after a run. Takes a `DoseBook`'s address."""

    def __init__(self, chip: str, die: str, simulated: bool, pins: Mapping[str, str]) -> None:
        self._die, self._pins = (chip, die, simulated), pins

    def book(self, off: Collection[str]) -> None:
        """Settle the doses whose pins are `off`, and book the others ahead again."""
        record, now = DieRecord.of(*self._die), _now()
        for name, until in (doses := dict(record.open_doses)).items():
            record.open_doses[name] = now + AHEAD
            if self._pins.get(name) in off:
                del record.open_doses[name]
            more = record.open_doses.get(name, now) - until
            record.doses[name] = record.doses.get(name, 0.0) + max(more, -AHEAD)
        if doses:
            record.save()


def settle_last_die(
    claim: Claim, off: Collection[str] | None, next_die: DoseBook | None = None
) -> None:
    """Of the die that these instruments served last, and note which one they serve next.

    `off` is None for a run, which switches every pin off before it powers any.
    """
    address = json.dumps(next_die.address) if next_die else ""
    for note in claim.notes("die") - {address}:
        with suppress(SynbenchError, OSError, ValueError, TypeError):
            chip, die, simulated, pins = json.loads(note)
            OpenDoses(chip, die, simulated, pins).book(pins.values() if off is None else off)
    if address:
        claim.leave_note("die", address)
