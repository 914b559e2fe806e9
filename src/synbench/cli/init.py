"""`synbench init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json
from synbench.core.errors import Refused


def init(
    chip: Annotated[
        str, Argument(metavar="CHIP", help="A shipped chip or bench, or a chip's TOML file.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A new file.")] = Path("bench.toml"),
    as_json: options.JsonOption = False,
) -> None:
    """Write a bench file to edit, and show how to wire the chip."""
    from synbench.cli.display import plain_console, plain_table
    from synbench.setup.template import COLUMNS, bench_template

    template = bench_template(chip, out.parent)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("x", encoding="utf-8") as file:
            file.write(template.text)
    except OSError as error:
        cause = "it exists, and is left as it is" if out.exists() else error.strerror
        raise Refused(f"{out}: {cause}. Name a new file with --out.") from None
    if as_json:
        pins = [dict(zip(COLUMNS, row, strict=True)) for row in template.table]
        print_json({"file": str(out), "pins": pins})
        return
    console, table = plain_console(), plain_table(*COLUMNS)
    for row in template.table:
        table.add_row(*row)
    console.print(table, soft_wrap=False)
    console.print(f"\nWrote {out}. Put your instruments' addresses in it, then run:")
    console.print(f"synbench check --bench {out}")
