"""The watchdog as a program: it keeps watch, and puts what it did on the run's record."""

import sys
from functools import partial
from pathlib import Path

from synbench.bench.watchdog import keep_watch
from synbench.core.clock import RealClock, calendar_time
from synbench.core.errors import SynbenchError
from synbench.records.run_folder import RunFolder
from synbench.records.traffic import TrafficLog

_PATIENCE = 10.0
"""Seconds to wait for the run folder."""


def program(folder: Path, bench_time: float) -> list[str]:
    """The module and arguments that start it."""
    return [__name__, str(folder), str(calendar_time().timestamp() - bench_time)]


def _main(folder: Path, time_zero: float) -> None:
    clock = RealClock()
    traffic = TrafficLog(clock)
    traffic.start = calendar_time().timestamp() - time_zero
    keep_watch(clock, traffic, partial(_record, folder, clock, traffic))


def _record(
    folder: Path, clock: RealClock, traffic: TrafficLog, off: list[str], unconfirmed: list[str]
) -> None:
    traffic("watchdog", "!", f"the run was gone, so it switched off {', '.join(off) or 'no pin'}")
    traffic.write_to(folder / "traffic.log")
    traffic.close()
    try:
        stored = RunFolder.take_over(folder, _PATIENCE)
        record = stored.record
        record.events += traffic.faults
        record.unconfirmed = unconfirmed + [
            pin for pin in record.unwatched if pin not in unconfirmed
        ]
        record.bench_time = traffic.start + clock.now()
        stored.save()
        stored.release()
        unconfirmed = record.unconfirmed
    except SynbenchError as error:
        print(f"synbench watchdog: the shutdown is not on record. {error}", file=sys.stderr)
    finally:
        if unconfirmed:
            warning = f"not confirmed off: {', '.join(unconfirmed)}. Switch off by hand, now."
            print(f"synbench watchdog: {warning}", file=sys.stderr)


if __name__ == "__main__":
    _main(Path(sys.argv[1]), float(sys.argv[2]))
