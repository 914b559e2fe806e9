"""`synbench check` and `synbench transcript`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from synbench.cli import options
from synbench.cli.console import print_json

if TYPE_CHECKING:
    from synbench.setup.check import Checkup


def check(
    bench: options.BenchOption,
    conformance: Annotated[
        bool,
        Option(
            "--conformance",
            help="Test the instruments themselves. Outputs go on, so nothing may be attached.",
        ),
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Simulate the bench file's instruments; open none of them.")
    ] = False,
    as_json: options.JsonOption = False,
    file: Annotated[
        Path | None,
        Option(
            "--transcript",
            metavar="FILE",
            help="Where --conformance writes its transcript; by default conformance-DATE.log.",
        ),
    ] = None,
) -> None:
    """Is the bench ready? Asks who answers, and whether each can serve its pin. Powers nothing."""
    from synbench.config.target import SIMULATED
    from synbench.core.clock import calendar_time
    from synbench.setup.check import check_bench

    if conformance and not (file or dry_run or bench.startswith(SIMULATED)):
        file = Path(f"conformance-{calendar_time():%Y%m%d-%H%M%S}.log")
    checkup = check_bench(bench, conformance=conformance, dry_run=dry_run, transcript=file)
    if as_json:
        print_json(checkup.summary())
    else:
        _show(checkup, conformance)
        if checkup.transcript:
            print(f"Transcript: {checkup.transcript}")
        verdicts = ("Does not conform", "Conforms") if conformance else ("Not ready", "Ready")
        print(f"{verdicts[checkup.ready]}{' (simulated)' * checkup.simulated}.")
    raise Exit(0 if checkup.ready else 1)


def transcript(
    file: Annotated[
        Path, Argument(metavar="FILE", help="From `check --conformance`, or a run's traffic.log.")
    ],
    as_json: options.JsonOption = False,
) -> None:
    """Replay a transcript on simulated instruments, and show where their replies differ."""
    from synbench.setup.transcripts import check_transcript

    found = check_transcript(file)
    if as_json:
        print_json(found.summary())
    else:
        print(found)
    raise Exit(1 if found.differences else 0)


def _show(checkup: "Checkup", conformance: bool) -> None:
    from synbench.cli.display import plain_console, plain_table, verdict

    console, table = plain_console(), plain_table("", "", "on", "found")
    for subject in dict.fromkeys(finding.subject for finding in checkup.findings):
        own = [finding for finding in checkup.findings if finding.subject == subject]
        passed = [finding.detail for finding in own if finding.status == "pass"]
        worst = next(s for s in ("fail", "warn", "pass") if any(f.status == s for f in own))
        found, place = ", ".join(passed), checkup.places.get(subject, "")
        if conformance and own[0].check != "identity":
            found, place = f"{len(passed)} of {len(own)} checks pass", ""
        table.add_row(verdict(worst), subject, place, found)
    console.print(table, soft_wrap=False)
    console.print()
    for status in ("warn", "fail"):
        for finding in (each for each in checkup.findings if each.status == status):
            console.print(verdict(status), f"{finding.subject}, {finding.check}: {finding.detail}.")
            if finding.fix:
                console.print(f"     {finding.fix}")
    if checkup.unverified:
        console.print("No instrument can test these entries, so compare them with the board:")
        for pin, entries in checkup.unverified.items():
            console.print(f"     {pin}: {', '.join(entries)}")
