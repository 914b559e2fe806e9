"""`synbench dies`."""

from typing import Annotated

from typer import Argument

from synbench.cli import options
from synbench.cli.console import print_json
from synbench.core.errors import unknown


def dies(
    die: Annotated[str | None, Argument(metavar="[ID]", help="One die, with its runs.")] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show each die's record: its runs, and its doses against their budgets."""
    from synbench.cli.display import plain_console, plain_table
    from synbench.core.quantities import format_quantity
    from synbench.records.die_record import die_records

    known = die_records()
    records = [each for each in known if die is None or each.die.casefold() == die.casefold()]
    if die is not None and not records:
        raise unknown("die", die, [each.die for each in known])
    if as_json:
        print_json({"dies": [record.model_dump(exclude={"format"}) for record in records]})
        return
    console, table = plain_console(), plain_table("die", "chip", "runs", "doses")
    for record in records:
        doses = (
            f"{name} {format_quantity(used, 's')} of {format_quantity(record.budgets[name], 's')}"
            for name, used in record.doses.items()
            if name in record.budgets
        )
        chip = record.chip + (" (simulated)" if record.simulated else "")
        table.add_row(record.die, chip, str(len(record.runs)), "\n".join(doses))
    console.print(
        table if records else "No die has a record yet. Name one with --die.", soft_wrap=False
    )
    for folder in (run for record in records for run in record.runs if die is not None):
        console.print(folder)
