"""Where a lot's dies are measured: in this process, in others, or on a Dask cluster.

Each gives the dies' records in the order in which they are done, and stops its work when closed.
"""

import multiprocessing
import pickle
import signal
from collections import Counter, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import wait
from tempfile import TemporaryDirectory
from typing import Any

from synbench.core.errors import Refused, SynbenchError
from synbench.lots.job import DieResult, Job

Records = Generator[DieResult, None, None]

_NAME = "synbench-lot"
_ATTEMPTS = 3
_PATIENCE = 20
"""Seconds for a cluster to answer, and to have a worker."""
_LEAST_QUEUE = 64


def end_if_imported_by_worker() -> None:
    """A starting worker imports the user's script. If that runs a lot, it must leave no folder."""
    is_worker = multiprocessing.current_process().name == _NAME
    if is_worker and multiprocessing.parent_process() is None:
        raise SystemExit(1)


def in_this_process(job: Job, dies: Sequence[int]) -> Records:
    for die in dies:
        yield job.measure(die)


def in_processes(job: Job, dies: Sequence[int], count: int) -> Records:
    """A worker has one die at a time, so its death tells which die to try again."""
    waiting, deaths = deque(dies), Counter[int | None]()
    workers: dict[Any, _Worker] = {}
    with TemporaryDirectory(prefix="synbench-lot-", ignore_cleanup_errors=True) as scratch:
        try:
            while waiting or any(worker.die is not None for worker in workers.values()):
                for _ in range(min(count - len(workers), len(waiting))):
                    worker = _Worker(job, scratch)
                    workers[worker.pipe] = worker
                for pipe in wait(list(workers)):
                    worker = workers[pipe]
                    try:
                        record = worker.pipe.recv()
                    except (EOFError, OSError):
                        workers.pop(pipe).stop()
                        deaths[worker.die] += 1
                        if worker.die is None and deaths[None] >= _ATTEMPTS * count:
                            raise _cannot_start() from None
                        if worker.die is not None and deaths[worker.die] < _ATTEMPTS:
                            waiting.appendleft(worker.die)
                        elif worker.die is not None:
                            yield _lost(worker.die)
                        continue
                    deaths[None] = 0
                    if waiting:
                        worker.give(waiting.popleft())
                    else:
                        workers.pop(pipe).stop()
                    if record is not None:
                        yield record
        finally:
            for worker in workers.values():
                worker.stop()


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


class _Worker:
    def __init__(self, job: Job, scratch: str) -> None:
        # Spawned everywhere, as on Windows: a fork would copy locks that other threads hold.
        context = multiprocessing.get_context("spawn")
        self.die: int | None = None
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(
            target=_work, args=(theirs, job, scratch), name=_NAME, daemon=True
        )
        try:
            with theirs:
                self._process.start()
        except (pickle.PicklingError, AttributeError):
            raise _cannot_start() from None

    def give(self, die: int) -> None:
        self.die = die
        with suppress(OSError):  # If it has just died, the next read says so.
            self.pipe.send(die)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


def _work(pipe: Any, job: Job, scratch: str) -> None:
    """Until the pipe closes, so that no worker outlives a lot that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the lot to handle.
    with suppress(EOFError, OSError):
        pipe.send(None)
        while True:
            pipe.send(job.measure(pipe.recv(), scratch))


def _lost(die: int) -> DieResult:
    return DieResult(die=die, status="aborted", message="every worker that took this die died.")


def _cannot_start() -> SynbenchError:
    return SynbenchError(
        "worker processes do not start. Call run_lot under `if __name__ == '__main__':`, with "
        "your own procedures in a module that they can import, or give jobs=1."
    )
