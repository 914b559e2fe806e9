"""`synbench import`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json, say
from synbench.core.errors import Refused

if TYPE_CHECKING:
    from synbench.importing import Table


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def import_file(
    file: Annotated[Path, Argument(metavar="FILE", help="Its format is detected.")],
    columns: Annotated[
        str | None, _text("HEADINGS", 'One for each column, like "Vg (V),I (nA)".')
    ] = None,
    decimal: Annotated[str | None, _text("MARK", "The decimal mark: . or ,")] = None,
    series: Annotated[str | None, _text("WAY", "Series lie in columns, or in rows.")] = None,
    date_order: Annotated[str | None, _text("ORDER", "dmy or mdy.")] = None,
    partial: Annotated[
        bool, Option("--partial", help="Take the whole rows of a truncated file.")
    ] = False,
    interval: Annotated[
        str | None, _text("TIME", "From row to row, for a trace without times.")
    ] = None,
    sheet: Annotated[str | None, _text("NAME", "The one sheet of a workbook to read.")] = None,
    skip: Annotated[str | None, _text("NUMBERS", "Columns to leave out, like 2,5.")] = None,
    block: Annotated[int | None, _text("N", "One sweep or segment, counted from 1.")] = None,
    csv: Annotated[Path | None, _text("FILE", "Write the table there, in SI units.")] = None,
    analyze: Annotated[
        str | None, _text("NAME", "iv, train, spikes, settling or injection; makes a run folder.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A setting of the analysis, like current=ID."),
    ] = None,
    out: options.OutOption = None,
    chip: Annotated[str | None, _text("NAME", "The chip that was measured, for the run.")] = None,
    die: Annotated[str | None, _text("ID", "The die that was measured, for the run.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Read another program's file. Show it, write it as a clean CSV, or analyse it."""
    from synbench.importing import read_file

    reading: dict[str, Any] = {
        "columns": columns,
        "decimal": decimal,
        "series": series,
        "date_order": date_order,
        "partial": partial,
        "interval": interval,
        "sheet": sheet,
        "skip": skip,
    }
    about: dict[str, Any] = {"out": out, "chip": chip, "die": die}
    if analyze is None:
        for name, given in {"set": settings, **about}.items():
            if given:
                hint = ", or write the table with --csv" if name == "out" else ""
                raise Refused(f"--{name} belongs to an analysis. Add --analyze NAME{hint}.")
    if analyze is None or csv:
        table = read_file(file, **reading)
        table = table if block is None else table.block(block)
        if csv:
            _export(table, csv)
    if analyze is not None:
        from synbench.api.files import analyze_file
        from synbench.api.runs import view_of
        from synbench.cli.run import finish

        named = reading | {key: value for key, value in about.items() if value}
        run = analyze_file(file, analyze, options.pairs("--set", settings), block=block, **named)
        finish(view_of(run), as_json)
    elif as_json:
        print_json(table.summary())
        for note in table.notes:
            say(note)
    else:
        _show(table, csv)


def _export(table: "Table", path: Path) -> None:
    from synbench.records.exports import write_csv

    headings = [f"{name} ({unit})" if unit else name for name, unit in table.units.items()]
    write_csv(table.data.set_axis(headings, axis=1), path)


def _show(table: "Table", written: Path | None) -> None:
    from synbench.cli.display import plain_console, plain_table
    from synbench.core.quantities import format_quantity

    console, summary = plain_console(), table.summary()
    console.print(f"{table.format}, {summary['rows']:,} rows", end="\n\n")
    figures = ("first", "last", "min", "max")
    rows = plain_table("column", "unit", *figures)
    for column in summary["columns"]:
        name, unit = column["name"], column["unit"]
        rows.add_row(
            name + " (guessed)" * (name in table.guessed_names),
            unit + " (guessed)" * (name in table.guessed_units),
            *("" if column[key] is None else format_quantity(column[key], unit) for key in figures),
        )
    console.print(rows, soft_wrap=False)
    if lines := [*table.notes, *([f"Table: {written}"] if written else [])]:
        console.print("", *lines, sep="\n")
