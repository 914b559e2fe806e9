"""How a command ends: one line for an error, JSON for scripts, and the exit status."""

import json
import math
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps

from typer import Exit

from synbench.core.errors import Refused, SynbenchError, no_exit
from synbench.core.inputs import noting_inputs

REFUSED, ABORTED = 2, 3
STATUS_CODES = {"pass": 0, "fail": 1, "inconclusive": 1, "running": 1}


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """Inside typer, which would turn every signal into Ctrl-C's status."""

    @wraps(command)
    def wrapped(**arguments: object) -> None:
        raise Exit(_exit_status(partial(command, **arguments)))

    return wrapped


def _exit_status(command: Callable[[], object]) -> int:
    try:
        with warnings.catch_warnings(), noting_inputs(), no_exit("a plugin"):
            warnings.showwarning = _say_warning
            command()
    except Refused as error:
        say(f"refused: {error}")
        if "--json" in sys.argv:
            print_json({"status": "refused", "message": str(error)})
        return REFUSED
    except (SynbenchError, OSError) as error:
        say(f"aborted: {error}")
        if "--json" in sys.argv:
            print_json({"status": "aborted", "message": str(error)})
        return ABORTED
    except KeyboardInterrupt as interrupt:
        if "--json" in sys.argv:
            print_json({"status": "aborted", "message": "stopped by a signal."})
        return status_of(interrupt) or ABORTED
    return 0


def status_of(error: BaseException | None) -> int | None:
    """The exit status of a command that `error` cut short."""
    from synbench.bench.interrupts import signal_number

    if error is None:
        return None
    return 128 + signal_number(error) if isinstance(error, KeyboardInterrupt) else ABORTED


def say(line: str) -> None:
    """On standard error, if there still is one: after SIGHUP the terminal is gone."""
    with suppress(OSError):
        print(" ".join(line.splitlines()), file=sys.stderr, flush=True)


def print_json(content: object) -> None:
    print(json.dumps(_finite(content)), flush=True)


def _say_warning(message: Warning | str, *where: object, **how: object) -> None:
    say(f"warning: {message}")


def _finite(content: object) -> object:
    if isinstance(content, dict):
        return {key: _finite(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_finite(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content
