"""`synbench demo`."""

from typer import Exit

from synbench.cli import options
from synbench.cli.console import ABORTED, STATUS_CODES, print_json, status_of

_SIM = {"die": 7, "conditions": "lab"}
_FLOWS = {
    "stochastic-synapse": [
        "fg-erase",
        "fg-program",
        "tuning-curve",
        "std-sweep",
        "std-correlation",
    ],
    "agc": ["agc-settling"],
}


def demo(
    out: options.OutOption = None, seed: options.SeedOption = 0, as_json: options.JsonOption = False
) -> None:
    """Take two simulated chips, fresh from the fab, through the whole flow to a report."""
    from synbench.cli.display import listeners, show_runs
    from synbench.config.target import Target
    from synbench.records.run_folder import claim_folder
    from synbench.reports.pages import write_report
    from synbench.results.views import worst
    from synbench.run.requests import requests_from
    from synbench.run.runner import Beginning, Runner

    targets = {chip: Target.resolve(f"sim:{chip}", sim=_SIM, seed=seed) for chip in _FLOWS}
    folder, runs = claim_folder(out, "demo"), []
    for chip, steps in _FLOWS.items():
        requests = requests_from(steps, {}, targets[chip].chip)
        runner = Runner(targets[chip], requests, None, Beginning(folder / chip), listeners())
        if cut_short := status_of(runner.attempt()):
            raise Exit(cut_short)
        runs.append(runner.run)
    report, status = folder / "report.html", worst(run.status for run in runs)
    write_report(runs, report)
    if as_json:
        summaries = [run.summary() for run in runs]
        print_json(
            {"status": status, "folder": str(folder), "report": str(report), "runs": summaries}
        )
    else:
        show_runs(runs)
        print(f"Report: {report}")
    raise Exit(STATUS_CODES.get(status, ABORTED))
