"""The end of a notebook cell, which a bench that stays open across cells has to know about."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def after_cells(tell: Callable[[BaseException | None], None]) -> Iterator[None]:
    """`tell` gets what each cell raised, or None. Outside IPython, nothing happens."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if shell is None:
        yield
        return

    def ended(result: Any) -> None:
        tell(getattr(result, "error_in_exec", None))

    shell.events.register("post_run_cell", ended)
    try:
        yield
    finally:
        shell.events.unregister("post_run_cell", ended)
