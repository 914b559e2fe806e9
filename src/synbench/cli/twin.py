"""`synbench twin`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json


def twin(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    out: Annotated[Path, Option("--out", metavar="FILE", help="A new TOML file.")],
    trust_code: options.TrustCodeOption = False,
    as_json: options.JsonOption = False,
) -> None:
    """Write a measured die's parameters to a file, for --sim twin=FILE."""
    from synbench.results.twin import write_twin

    parameters = write_twin(folder, out, trust_code=trust_code)
    if as_json:
        print_json({"twin": str(out.absolute()), "parameters": parameters})
    else:
        print(f"Wrote {', '.join(parameters)} to {out}. Simulate this die with --sim twin={out}")
