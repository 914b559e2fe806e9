"""`synbench init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json, say
from synbench.core.errors import Refused

_NETLISTS = (".cir", ".spice", ".sp", ".spi", ".net", ".ckt", ".cdl", ".lib")


def init(
    chip: Annotated[
        str,
        Argument(metavar="CHIP", help="A shipped chip or bench, a chip's TOML file, or a netlist."),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="A new file.")] = Path("bench.toml"),
    as_json: options.JsonOption = False,
    subckt: Annotated[
        str | None, Option(metavar="NAME", help="The netlist's subcircuit that is the chip.")
    ] = None,
) -> None:
    """Write a bench file to edit, and show how to wire the chip. A netlist gets a chip file too."""
    from synbench.cli.display import plain_console, plain_table
    from synbench.setup.chip_draft import draft_chip
    from synbench.setup.template import COLUMNS, bench_template

    drafted: Path | None = None
    if subckt is not None or chip.lower().endswith(_NETLISTS):
        draft = draft_chip([Path(chip)], subckt, out.parent)
        drafted = out.parent / ("chip.toml" if out.stem == "bench" else f"{out.stem}.chip.toml")
        _write_new(drafted, draft.text)
    try:
        template = bench_template(str(drafted or chip), out.parent)
        _write_new(out, template.text)
    except Refused:
        if drafted:
            drafted.unlink()
        raise
    if drafted and draft.trouble:
        say(f"before a dry run: {draft.trouble}")
    if as_json:
        pins = [dict(zip(COLUMNS, row, strict=True)) for row in template.table]
        print_json({"file": str(out), "pins": pins} | ({"chip": str(drafted)} if drafted else {}))
        return
    console, table = plain_console(), plain_table(*COLUMNS)
    for row in template.table:
        table.add_row(*row)
    console.print(table, soft_wrap=False)
    if drafted:
        console.print(f"\nWrote {drafted}. Its limits are guesses: confirm them before a real run.")
    console.print(f"\nWrote {out}. Put your instruments' addresses in it, then run:")
    console.print(f"synbench check --bench {out}")


def _write_new(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        cause = "it exists, and is left as it is" if path.exists() else error.strerror
        raise Refused(f"{path}: {cause}. Name a new file with --out.") from None
