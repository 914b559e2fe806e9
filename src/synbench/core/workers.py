"""Work shared among local processes."""

import gc
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any, TypeVar

from synbench.core.errors import SynbenchError

T = TypeVar("T")
R = TypeVar("R")

ATTEMPTS = 3


def in_processes(
    work: Callable[[T], R], items: Iterable[T], count: int, lost: Callable[[T], R]
) -> Generator[tuple[T, R], None, None]:
    """Each item with its result, as they are done. Closing the generator stops the workers.

    An item that has cost `ATTEMPTS` workers their lives gets the result `lost(item)`.
    """
    waiting = deque((item, 1) for item in items)
    idle: list[_Worker] = []
    busy: dict[Future[R], tuple[_Worker, T, int]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                worker, (item, attempt) = idle.pop() if idle else _Worker(), waiting.popleft()
                busy[worker.submit(work, item)] = worker, item, attempt
            future = wait(busy, return_when=FIRST_COMPLETED).done.pop()
            worker, item, attempt = busy.pop(future)
            idle.append(worker)
            if not isinstance(error := future.exception(), BrokenExecutor | pickle.PicklingError):
                yield item, future.result()
                continue
            idle.pop().stop()
            if attempt < ATTEMPTS:
                waiting.appendleft((item, attempt + 1))
            elif worker.died_at_work(error):
                yield item, lost(item)
            else:
                raise SynbenchError(
                    "worker processes do not start, or cannot be given the work. Put your own "
                    "procedures in a module that they can import, or give jobs=1."
                )
    finally:
        for worker in [*idle, *(worker for worker, _, _ in busy.values())]:
            worker.stop()


class _Worker:
    """A pool of one: a death breaks a whole pool, and must tell which item to try again."""

    def __init__(self) -> None:
        import loky  # type: ignore[import-untyped]

        self._loky = loky
        theirs, self._lifeline = Pipe(duplex=False)
        self._pool = loky.ProcessPoolExecutor(1, initializer=_start, initargs=(theirs,))
        self._started = self._pool.submit(os.getpid)

    def submit(self, work: Callable[[T], R], item: T) -> Future[R]:
        future: Future[R] = Future()
        try:
            future = self._pool.submit(work, item)
        except BrokenExecutor as error:  # It died while it had nothing to do.
            future.set_exception(error)
        return future

    def died_at_work(self, error: BaseException) -> bool:
        died = isinstance(error, self._loky.process_executor.TerminatedWorkerError)
        return died and self._started.exception() is None

    def stop(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._lifeline.close()


def _start(lifeline: Any) -> None:
    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(1)

    gc.set_threshold(50_000)  # By default, the search for cycles is 6 % of the work.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    threading.Thread(target=end_with_parent, daemon=True).start()
