"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import gc
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import synbench
from synbench.cli import (
    archive,
    bringup,
    catalog,
    check,
    compare,
    demo,
    dies,
    export,
    importing,
    init,
    lot,
    recover,
    reproduce,
    run,
    serve,
    tray,
    twin,
    watch,
)
from synbench.cli.console import with_exit_status

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "list": catalog.list_all,
    "init": init.init,
    "check": check.check,
    "transcript": check.transcript,
    "bringup": bringup.bringup,
    "run": run.run,
    "tray": tray.tray,
    "watch": watch.watch,
    "resume": recover.resume,
    "off": recover.off,
    "analyze": run.analyze,
    "runs": archive.runs,
    "overlay": archive.overlay,
    "compare": compare.compare,
    "export": export.export,
    "dies": dies.dies,
    "import": importing.import_file,
    "serve": serve.serve,
    "twin": twin.twin,
    "lot": lot.lot,
    "reproduce": reproduce.reproduce,
}
for _name, _command in _COMMANDS.items():
    # The whole first line: by default it is cut off at the terminal's edge.
    app.command(_name, short_help=(_command.__doc__ or "").split("\n")[0])(
        with_exit_status(_command)
    )


def _print_version(asked: bool) -> None:
    if asked:
        print(f"synbench {synbench.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Test and characterize analog neuromorphic chips, on a real or a simulated bench."""


def main() -> None:
    gc.set_threshold(50_000)  # By default, the search for cycles is a tenth of the start-up.
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has no τ or δ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    app()
