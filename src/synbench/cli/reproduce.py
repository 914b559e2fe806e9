"""`synbench reproduce`."""

from collections import Counter
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json

_STYLES = {"agrees": "green", "differs": "red", "tie": "yellow"}


def reproduce(
    papers: Annotated[
        list[str] | None, Argument(metavar="[PAPER]...", help="Like xu-2007. By default, all.")
    ] = None,
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
    jobs: Annotated[int | None, Option(min=1, help="Processes. By default, one per core.")] = None,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the papers' claims on simulated chips, and write one report with their figures."""
    from rich.text import Text

    from synbench.cli.display import one_bar, plain_console, plain_table
    from synbench.reproduce import verdicts

    with one_bar("experiments") as progress:
        report, claims = verdicts.reproduce(
            papers or [], options.pairs("--sim", sim), seed, out, jobs, progress
        )
    if as_json:
        summaries, left = [each.summary() for each in claims], verdicts.unclaimed(papers or [])
        print_json({"report": str(report), "claims": summaries, "unclaimed": left})
        return
    console = plain_console()
    for paper in dict.fromkeys(each.paper for each in claims):
        table = plain_table("verdict", "claim", "paper", "ours", "kind")
        for each in (each for each in claims if each.paper == paper):
            claim, verdict = each.claim, Text(each.verdict, style=_STYLES[each.verdict])
            ours = each.ours.texts()[0] if each.ours else "none"
            kind = claim.kind + ("" if claim.is_measured else ", model")
            table.add_row(verdict, claim.claim, claim.expected, ours, kind)
        console.print(paper, style="bold")
        console.print(table, "", soft_wrap=False)
    counts = Counter(each.verdict for each in claims)
    print("{agrees} agree, {differs} differ, {tie} tie".format_map(counts))
    predictions = [each.verdict for each in claims if each.claim.kind == "prediction"]
    print(
        f"Only predictions test a model: {predictions.count('agrees')} of {len(predictions)} agree"
    )
    print(f"Report: {report}")
