"""Asking the person at the bench to do something."""

import sys

from synbench.core.errors import BenchFault


def ask(text: str) -> None:
    """Wait for Enter. Standard output stays clean, for `--json`."""
    try:
        print(f"{text} Then press Enter.", file=sys.stderr, flush=True)
        input()
    except (EOFError, OSError, NotImplementedError):
        raise BenchFault(
            f"nobody answered {text!r}. Run this in a terminal or a notebook."
        ) from None
