"""Signals: they end a run like Ctrl-C does, and they wait while the bench is made safe."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

# Windows has no SIGHUP, and only Windows has SIGBREAK. Ctrl-Z would freeze a powered bench.
_ENDING = [
    getattr(signal, name)
    for name in ("SIGTERM", "SIGHUP", "SIGBREAK", "SIGTSTP")
    if hasattr(signal, name)
]


class Stopped(KeyboardInterrupt):
    """A signal other than Ctrl-C asked the run to end."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


def signal_number(interrupt: KeyboardInterrupt) -> int:
    return interrupt.number if isinstance(interrupt, Stopped) else signal.SIGINT


@contextmanager
def signals_raise() -> Iterator[None]:
    """Turn the signals that would kill or freeze the process on the spot into `Stopped`."""

    owner = os.getpid()

    def stop(number: int, frame: FrameType | None) -> None:
        if os.getpid() != owner:  # A forked worker inherits this, and has no bench to make safe.
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        raise Stopped(number)

    with _handling([n for n in _ENDING if signal.getsignal(n) == signal.SIG_DFL], stop):
        yield


@contextmanager
def signals_noted(note: Callable[[BaseException], None], ctrl_c: bool) -> Iterator[None]:
    """Tell `note` what a signal raises, since a bare `except:` may swallow it."""
    numbers = [signal.SIGINT] * ctrl_c + _ENDING
    handlers = {int(n): handler for n in numbers if callable(handler := signal.getsignal(n))}

    def pass_on(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            note(error)
            raise

    with _handling([n for n in numbers if n in handlers], pass_on):
        yield


@contextmanager
def signals_wait() -> Iterator[None]:
    """Hold signals back until the block is over."""
    held: list[int] = []
    try:
        with _handling([signal.SIGINT, *_ENDING], lambda number, frame: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


def ignore_signals() -> None:
    for number in (signal.SIGINT, *_ENDING):
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def _handling(
    numbers: list[signal.Signals], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    with ExitStack() as restore:
        for number in numbers:
            # Booked first: a signal that is not yet held back can strike between any two lines.
            restore.callback(_restore, number, signal.getsignal(number) or signal.SIG_DFL)
            signal.signal(number, handler)
        yield


def _restore(number: int, handler: Any) -> None:
    with suppress(ValueError):  # Only the main thread can, and another may close the bench.
        signal.signal(number, handler)
