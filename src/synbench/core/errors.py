"""The errors that users meet. Each message names the cause, the place and the fix."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class SynbenchError(Exception):
    """Shown as one line, with no traceback."""


class Refused(SynbenchError, ValueError):
    """A request was turned down before any of it reached an instrument."""


class BenchFault(SynbenchError):
    """The bench misbehaved, so the run cannot go on."""


class LinkError(BenchFault):
    """An instrument did not answer, or its answer made no sense."""


class InstrumentError(BenchFault):
    """An instrument reported an error, or did not take a setting."""


class InDoubt(BenchFault):
    """A source was found off its level, and nobody knows since when."""


class CaptureError(BenchFault):
    """A waveform cannot be trusted: it is incomplete, too coarse or clipped."""


def unknown(kind: str, name: str, known: Iterable[str], place: str = "") -> Refused:
    """The refusal of a name that does not exist, with the nearest one that does."""
    names = list(known)
    nearest = get_close_matches(name.lower(), names, n=1)
    if nearest:
        fix = f"Did you mean {nearest[0]!r}?"
    else:
        fix = f"Choose from: {', '.join(names)}." if names else "There is none to choose from."
    return Refused(f"{place + ': ' if place else ''}unknown {kind} {name[:80]!r}. {fix}")


@contextmanager
def no_exit(who: str) -> Iterator[None]:
    """A lab's code that calls `sys.exit(0)` has not passed."""
    try:
        yield
    except SystemExit as leaving:
        if isinstance(leaving.__context__, BrokenPipeError):  # How rich leaves a closed pipe.
            raise
        raise SynbenchError(
            f"{who} called sys.exit({leaving.code!r:.80}). To end early, return or raise an error."
        ) from leaving


@contextmanager
def located(place: object) -> Iterator[None]:
    """Say where a refusal arose."""
    try:
        yield
    except Refused as error:
        raise Refused(f"{place}: {error}") from None
