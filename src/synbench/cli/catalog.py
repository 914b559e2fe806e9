"""`synbench list`."""

from typing import Annotated, Any

from typer import Option

from synbench.cli import options
from synbench.cli.console import print_json


def list_all(
    bench: Annotated[
        str | None, Option(metavar="FILE", help="Also show what its plugins add.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Show the chips, the procedures with their settings, and the drivers."""
    from synbench.config.chip_file import known_chips
    from synbench.config.plugins import load_plugins
    from synbench.config.target import SIMULATED, Target, shipped_benches
    from synbench.instruments.registry import DRIVERS
    from synbench.procedures.imported.file_analysis import group_of
    from synbench.procedures.registry import PROCEDURES

    if bench:
        Target.resolve(bench)
    load_plugins()
    catalog = {
        "chips": [
            {"name": chip.name, "title": chip.title, "pins": list(chip.pins)}
            for chip in known_chips().values()
        ],
        "procedures": [
            {
                "name": kind.name,
                "chip": group_of(kind),
                "summary": kind.summary(),
                "settings": {
                    key: {
                        "default": None if field.is_required() else field.default,
                        "unit": kind.setting(key).unit,
                        "help": kind.setting(key).help,
                    }
                    for key, field in kind.model_fields.items()
                },
            }
            for kind in sorted(
                PROCEDURES.values(), key=lambda kind: (group_of(kind) or "~", kind.name)
            )
        ],
        "drivers": [{"name": name, "title": driver.title} for name, driver in DRIVERS.items()],
        "benches": [SIMULATED + name for name in shipped_benches()],
    }
    if as_json:
        print_json(catalog)
    else:
        _show(catalog)


def _show(catalog: dict[str, Any]) -> None:
    from rich.padding import Padding
    from rich.table import Table

    from synbench.cli.display import plain_console
    from synbench.procedures.settings import Setting

    console = plain_console()

    def rows(indent: int, content: list[tuple[str, ...]]) -> None:
        table = Table.grid(padding=(0, 2))
        for row in content:
            table.add_row(*row)
        console.print(Padding(table, (0, 0, 1, indent), expand=False), soft_wrap=False)

    console.print("Chips", style="bold")
    rows(2, [(c["name"], f"{c['title']}\npins: {' '.join(c['pins'])}") for c in catalog["chips"]])
    console.print("Procedures", style="bold")
    for each in catalog["procedures"]:
        console.print(f"  {each['name']} ({each['chip'] or 'any chip'})", style="cyan")
        console.print(Padding(each["summary"], (0, 0, 0, 4), expand=False), soft_wrap=False)
        rows(
            6,
            [
                (
                    key,
                    "" if s["default"] is None else Setting(s["unit"], "").show(s["default"]),
                    s["help"],
                )
                for key, s in each["settings"].items()
            ],
        )
    console.print("Drivers", style="bold")
    rows(2, [(driver["name"], driver["title"]) for driver in catalog["drivers"]])
    console.print("Simulated benches", style="bold")
    rows(2, [(name,) for name in catalog["benches"]])
