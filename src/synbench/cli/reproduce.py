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
    netlists: Annotated[
        bool, Option(help="Also measure claims on transistors, which takes ngspice and minutes.")
    ] = True,
    out: options.OutOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Measure the papers' claims on simulated chips, and write one report with their figures."""
    from rich.text import Text

    from synbench.cli.display import one_bar, plain_console, plain_table
    from synbench.reproduce import verdicts

    with one_bar("experiments") as progress:
        report, claims = verdicts.reproduce(
            papers or [], options.pairs("--sim", sim), seed, out, jobs, progress, netlists
        )
    if as_json:
        summaries, left = [each.summary() for each in claims], verdicts.unclaimed(papers or [])
        print_json({"report": str(report), "claims": summaries, "unclaimed": left})
        return
    console = plain_console()

    def cell(each: verdicts.Judged | None) -> Text:
        if each is None or not each.was_run:
            return Text(each.verdict if each else "")
        kind = each.claim.kind + ("" if each.claim.is_measured else ", model")
        value = each.ours.texts()[0] if each.ours else "none"
        return Text.assemble((each.verdict, _STYLES[each.verdict]), f": {value} ({kind})")

    for paper in dict.fromkeys(each.paper for each in claims):
        own = [each for each in claims if each.paper == paper]
        columns = 4 if any(each.transistors for each in own) else 3
        table = plain_table(*("claim", "paper", "our model", "transistors")[:columns])
        for each in own:
            row = each.claim.claim, each.claim.expected, cell(each), cell(each.transistors)
            table.add_row(*row[:columns])
        console.print(paper, style="bold")
        console.print(table, "", soft_wrap=False)
    counts = Counter(each.verdict for each in claims)
    print("On our models, {agrees} agree, {differs} differ, {tie} tie.".format_map(counts))
    print(*verdicts.tally(claims), f"Report: {report}", sep="\n")
