"""The same steps on many numbered dies, each through the full simulated bench."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from synbench.bench.bench import Levels
from synbench.config.target import Target
from synbench.core.errors import Refused
from synbench.lots import workers
from synbench.lots.folder import LotFolder
from synbench.lots.job import Job
from synbench.lots.report import write_lot_report
from synbench.lots.results import Lot, LotView
from synbench.records.exports import write_csv
from synbench.run.requests import Steps, requests_from

MOST_DIES = 100_000
MOST_JOBS = 60
"""Windows waits on no more pipes at once."""

Progress = Callable[[Path, int, int], None]
"""Is told the lot's folder, how many dies are done, and how many there are."""


def run_lot(
    steps: Steps,
    bench: str | Path,
    dies: int,
    *,
    pins: Levels | None = None,
    repeat: Mapping[str, object] | None = None,
    cells: int | str | Iterable[int] | None = None,
    sim: Mapping[str, object] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    report: bool = True,
) -> Lot:
    """Run `steps`, which are procedures or names of procedures or plans, on dies 1 to `dies`.

    The arguments are those of `synbench lot`. If `out` holds the same lot, it goes on from there.
    """
    target = Target.resolve(bench, dry_run=True, sim=sim, seed=seed)
    job = Job.of(target, requests_from(steps, {}, target.chip, repeat, cells), pins or {})
    return Lot(carry_out(job, dies, None if out is None else Path(out), jobs, scheduler, report))


def carry_out(
    job: Job,
    dies: int,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
    report: bool = True,
    progress: Progress = lambda folder, done, dies: None,
) -> LotView:
    _check_count("--dies", dies, MOST_DIES)
    if jobs is not None and scheduler is not None:
        raise Refused("--jobs is for local processes, and --scheduler for a cluster. Drop one.")
    jobs = min(os.cpu_count() or 1, MOST_JOBS) if jobs is None else jobs
    _check_count("--jobs", jobs, MOST_JOBS)
    job.check()
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(workers.cluster_at(scheduler))
        folder = LotFolder.claim(out, job)
        done = stack.enter_context(folder.writing(job, dies))
        missing = [die for die in range(1, dies + 1) if die not in done]
        if scheduler is not None:
            records = workers.on_cluster(job, missing, client)
        elif jobs == 1:
            records = workers.in_this_process(job, missing)
        else:
            records = workers.in_processes(job, missing, jobs)
        progress(folder.path, len(done), dies)
        with closing(records):
            for record in records:
                folder.add(record)
                done[record.die] = record
                progress(folder.path, len(done), dies)
        lot = LotView(folder.path, job, [done[die] for die in sorted(done)])
        write_csv(lot.table, lot.csv)
        if report:
            write_lot_report(lot)
    return lot


def _check_count(option: str, count: object, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, int) or not 1 <= count <= most:
        raise Refused(f"{option} {count!r:.40} is impossible. Give a whole number, 1 to {most:,}.")
