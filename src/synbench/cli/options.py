"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from synbench.core.errors import Refused

BenchOption = Annotated[
    str, Option("--bench", metavar="BENCH", help="A bench file, or sim:CHIP for a simulated one.")
]
SetOption = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting, for every step that has it; PROCEDURE.KEY for one.",
    ),
]
PinOption = Annotated[
    list[str] | None,
    Option(
        "--pin",
        metavar="PIN=VALUE",
        help="A pin's level in place of its nominal one, or the temperature.",
    ),
]
RepeatOption = Annotated[
    list[str] | None,
    Option(
        "--repeat",
        metavar="KEY=LEVELS",
        help="Repeat the steps over a pin, the temperature or a setting. Several make a grid.",
    ),
]
CellsOption = Annotated[
    str | None,
    Option("--cells", metavar="CELLS", help="Run the steps on an array's cells: all, 3 or 0:7."),
]
SimOption = Annotated[
    list[str] | None,
    Option(
        "--sim",
        metavar="KEY=VALUE",
        help="The simulation: die=7, instruments=ideal, or a hidden parameter like tau=100ms.",
    ),
]
DieOption = Annotated[
    str | None,
    Option("--die", metavar="ID", help="The die in the socket, in place of the bench file's."),
]
DryRunOption = Annotated[
    bool, Option("--dry-run", help="Simulate the bench file's instruments; open none of them.")
]
SeedOption = Annotated[int, Option("--seed", help="For simulated noise and random trains.")]
OutOption = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="A new folder. By default, one is made under runs/."),
]
NoteOption = Annotated[
    str, Option("--note", metavar="TEXT", help="Stored with the run, and shown in its report.")
]
TagOption = Annotated[
    list[str] | None,
    Option("--tag", metavar="TAG", help="Stored with the run; `synbench runs --tag` finds it."),
]
TrustCodeOption = Annotated[
    bool, Option("--trust-code", help="Let plugins and adapters run that came with the folder.")
]
JsonOption = Annotated[
    bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")
]


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in given or []:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value):
            raise Refused(f"{option} {pair[:80]!r} is not KEY=VALUE. Quote a value with spaces.")
        if found.setdefault(key.lower(), value) != value:
            raise Refused(f"{option} gives {key} two values. Keep one.")
    return found
