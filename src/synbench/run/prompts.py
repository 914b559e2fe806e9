"""Talking to the person at the bench."""

import sys
import traceback
from contextlib import suppress

from synbench.core.errors import BenchFault, SynbenchError
from synbench.run.listener import Listener


class Speaker(Listener):
    """Says on standard error how a run is getting on."""

    def say(self, line: str) -> None:
        with suppress(OSError):  # After SIGHUP the terminal is gone.
            print(" ".join(line.splitlines()), file=sys.stderr, flush=True)

    def failed(self, error: BaseException, lines: list[str]) -> None:
        if not isinstance(error, KeyboardInterrupt | SynbenchError | OSError):
            traceback.print_exception(error)  # A bug in a procedure, which its author has to find.
        for line in lines:
            self.say(f"aborted: {line}")


def ask(text: str) -> None:
    """Wait for Enter. Standard output stays clean, for `--json`."""
    try:
        _forget_typing()
        print(f"{text} Then press Enter.", file=sys.stderr, flush=True)
        input()
    except (EOFError, OSError, NotImplementedError):
        raise BenchFault(
            f"nobody answered {text!r}. Run this in a terminal or a notebook; give pytest -s."
        ) from None


def _forget_typing() -> None:
    """An Enter that was pressed twice must not answer the next request."""
    if not (sys.stdin and sys.stdin.isatty()):
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
