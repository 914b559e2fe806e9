"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

import synbench
from synbench.cli import catalog, demo, run, serve
from synbench.cli.console import exit_status

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(demo.demo)
app.command("list")(catalog.list_all)
app.command()(run.run)
app.command()(run.analyze)
app.command()(serve.serve)
for _found in pkgutil.iter_modules(__path__):
    for _name, _command in getattr(
        import_module(f"{__name__}.{_found.name}"), "COMMANDS", {}
    ).items():
        app.command(_name)(_command)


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
    for stream in (sys.stdout, sys.stderr):
        # A redirected stream on Windows has no µ or δ.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(exit_status(app))
