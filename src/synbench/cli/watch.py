"""`synbench watch`."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli.console import say


def watch(
    folders: Annotated[
        list[Path] | None,
        Argument(metavar="[DIR]...", help="Runs, trays or folders of runs. By default, runs/."),
    ] = None,
    port: Annotated[int, Option(metavar="N", help="By default, one that is free.")] = 0,
) -> None:
    """Show runs on a live page in your browser, until Ctrl-C. It only reads."""
    from synbench.records.run_folder import RUNS
    from synbench.reports.live.server import PageServer

    with PageServer(folders or [RUNS], port) as server, suppress(KeyboardInterrupt):
        print(server.url, flush=True)
        say("Open that address in a browser. Ctrl-C ends the page, and leaves runs alone.")
        server.serve()
