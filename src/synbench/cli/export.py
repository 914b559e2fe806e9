"""`synbench export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json


def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    to: Annotated[Path, Option("--to", metavar="FILE.nc", help="The netCDF file to write.")],
    as_json: options.JsonOption = False,
) -> None:
    """Write a run as netCDF, with units and intervals, and a group for each step."""
    from synbench.api import exporting

    tree = exporting.export(folder, to)
    groups = {name: dict(group.sizes) for name, group in tree.children.items()}
    if as_json:
        print_json({"file": str(to), "groups": groups})
        return
    for name, sizes in groups.items():
        print(
            f"{name}: {' × '.join(f'{size} {dim}' for dim, size in sizes.items()) or 'no points'}"
        )
    print(f"File: {to}")
