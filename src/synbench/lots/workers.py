"""Where a lot's dies are measured: in this process, in others, or on a Dask cluster.

Each gives the dies' records in the order in which they are done, and stops its work when closed.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from tempfile import TemporaryDirectory
from typing import Any

from synbench.core import workers
from synbench.core.errors import Refused, SynbenchError
from synbench.lots.job import DieResult, Job

Records = Generator[DieResult, None, None]

_PATIENCE = 20
"""Seconds for a cluster to answer, and to have a worker."""
_LEAST_QUEUE = 64


def in_this_process(job: Job, dies: Sequence[int]) -> Records:
    for die in dies:
        yield job.measure(die)


def in_processes(job: Job, dies: Sequence[int], count: int) -> Records:
    with TemporaryDirectory(prefix="synbench-lot-", ignore_cleanup_errors=True) as scratch:
        measure = partial(job.measure, scratch=scratch)
        with closing(workers.in_processes(measure, dies, count, _lost)) as done:
            yield from (record for _, record in done)


@contextmanager
def cluster_at(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise Refused("--scheduler needs Dask. Install it: pip install distributed") from None
    dask: Any = distributed
    try:
        if not address.strip():  # Dask would take that for "start a cluster".
            raise ValueError(address)
        client = dask.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError):
        raise Refused(
            f"--scheduler: no Dask scheduler answers at {address!r:.100}. Start one with "
            "`dask scheduler`, and give its address, like tcp://127.0.0.1:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE)
        except TimeoutError:
            raise Refused(
                f"--scheduler: {address} has no worker. Start one with `dask worker {address}`."
            ) from None
        yield client


def on_cluster(job: Job, dies: Sequence[int], client: Any) -> Records:
    """Dask itself gives a dead worker's dies to another. Only a few wait there at a time."""
    import distributed

    dask: Any = distributed
    waiting = iter(dies)
    running: dict[Any, int] = {}
    done = dask.as_completed(loop=client.loop)
    room = max(_LEAST_QUEUE, 4 * sum(client.nthreads().values()))
    while True:
        for die in islice(waiting, room - len(running)):
            future = client.submit(job.measure, die, pure=False)
            running[future] = die
            done.add(future)
        if not running:
            return
        die = running.pop(future := next(done))
        try:
            record = future.result()
        except dask.KilledWorker:
            record = _lost(die)
        except Exception as error:
            raise SynbenchError(
                f"the cluster could not run die {die} ({error!r:.200}). Check that the scheduler "
                "is up, and that it and every worker have this release of synbench."
            ) from None
        yield record


def _lost(die: int) -> DieResult:
    return DieResult(die=die, status="aborted", message="every worker that took this die died.")
