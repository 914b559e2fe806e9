"""Asking the person at the bench to do something."""

import sys

from synbench.core.errors import BenchFault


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
