"""`synbench compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json

_MOST_SENTENCES = 8


def compare(
    measured: Annotated[
        Path, Argument(metavar="MEASURED", help="A die's run folder, or an imported file's.")
    ],
    simulated: Annotated[
        Path, Argument(metavar="SIMULATED", help="The run folder of the same steps, simulated.")
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path(
        "comparison.html"
    ),
    as_json: options.JsonOption = False,
) -> None:
    """Lay a measured run over a simulated one, result by result and curve over curve."""
    from synbench.api import comparing
    from synbench.cli.display import plain_console, plain_table

    comparison = comparing.compare(measured, simulated, out)
    if as_json:
        print_json(comparison.summary())
        return
    console = plain_console()
    for step in comparing.steps_of(comparison):
        console.print(step.label, style="bold")
        table = plain_table("result", "measured", "simulated", "difference", "relative", "verdict")
        for each in step.results:
            table.add_row(*(text.replace(" (", "\n(") for text in each.texts()), each.verdict)
        if step.results:
            console.print(table)
        for line in [*(curve.sentence() for curve in step.curves[:_MOST_SENTENCES]), *step.notes]:
            console.print(line)
        console.print()
    for line in [*comparison.notes, f"Report: {out}"]:
        console.print(line)
