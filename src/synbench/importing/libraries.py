"""The libraries of the extra `files`, which may be absent, and which fail in their own ways."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from importlib.util import find_spec

from synbench.core.errors import Refused


def require(package: str, what: str) -> None:
    if find_spec(package) is None:
        raise Refused(
            f'reading {what} needs the package {package}. Install it: pip install "synbench[files]"'
        )


def damaged(what: str, cause: str) -> Refused:
    cause = " ".join(cause.split())[:160].rstrip(".")
    return Refused(
        f"this is damaged, or {what} of a kind that cannot be read ({cause}). "
        "Copy it again, or export it as CSV."
    )


@contextmanager
def parsing(package: str, what: str) -> Iterator[None]:
    """Whatever a parser raises or prints about a bad file becomes one line."""
    require(package, what)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
            yield
    except Refused:
        raise
    except Exception as error:
        raise damaged(what, str(error) or type(error).__name__) from None
