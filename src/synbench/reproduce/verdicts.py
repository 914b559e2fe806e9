"""Running every experiment, judging every claim, and the report."""

import math
import os
import shutil
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from synbench.analysis.formula import names_in, propagate, resample
from synbench.core.errors import unknown
from synbench.core.estimate import Estimate
from synbench.core.workers import in_processes
from synbench.records.run_folder import claim_folder
from synbench.reports.pages import embedded, write_page
from synbench.reproduce.experiments import Findings, Trial
from synbench.reproduce.papers import Claim, Paper, shipped_papers
from synbench.sim_backends.models.registry import model_of
from synbench.sim_backends.netlist.ngspice import find_library

_MOST_PROCESSES = 8
NOT_RUN = "not run"
_LEFT_OUT, _NO_NGSPICE = "the netlists were left out.", "ngspice's library is not installed."


@dataclass(frozen=True)
class Judged:
    paper: str
    claim: Claim
    ours: Estimate | None
    trouble: str
    transistors: "Judged | None" = None
    """The same claim on a netlist."""
    was_run: bool = True

    @property
    def verdict(self) -> str:
        return self.claim.judge(self.ours) if self.was_run else NOT_RUN

    def summary(self) -> dict[str, Any]:
        claim = self.claim
        return {
            "paper": self.paper,
            "claim": claim.claim,
            "source": "bench" if claim.is_measured else "model",
            "expected": claim.expected,
            **self.finding(),
            "transistors": self.transistors and self.transistors.finding(),
        }

    def finding(self) -> dict[str, Any]:
        return {
            "kind": self.claim.kind,
            "verdict": self.verdict,
            "quantity": self.claim.quantity,
            "ours": self.ours and vars(self.ours),
            "note": self.trouble or self.claim.note,
        }


def reproduce(
    names: Sequence[str],
    sim: Mapping[str, object],
    seed: int,
    out: Path | None,
    jobs: int | None,
    progress: Callable[[float], None],
    netlists: bool = True,
) -> tuple[Path, list[Judged]]:
    """Gives the report and the claims. A key of `sim` goes to every model that has it."""
    papers = _chosen(names)
    sims = _sims_by_paper(papers, sim)
    for key, paper in papers.items():  # Refused before there is a folder.
        Trial(paper, next(iter(paper.experiments)), sims[key], seed, Path()).target()
    why_not = _LEFT_OUT if not netlists else "" if find_library() else _NO_NGSPICE
    folder = claim_folder(out, "reproduce")
    trials = []
    for key, paper in papers.items():
        trials += _trials(paper, sims[key], seed, folder / key, on_netlist=False)
        if not why_not and (netlist := paper.on_transistors()):
            trials += _trials(netlist, sims[key], seed, folder / key / "transistors", True)
    found = _findings(trials, jobs, progress)
    sections = [_section(paper, found, folder, why_not) for paper in papers.values()]
    claims: list[Judged] = [each for section in sections for each in section["claims"]]
    report, shown = folder / "report.html", {"claims": claims, "tally": tally(claims)}
    write_page("reproduce.html", report, sections=sections, sim=sim, seed=seed, **shown)
    return report, claims


def tally(claims: Sequence[Judged]) -> list[str]:
    """Sentences on the predictions, which alone are evidence."""
    sentences = []
    again = [each.transistors for each in claims if each.transistors]
    for basis, judged in (("our models' equations", claims), ("transistors", again)):
        verdicts = [each.verdict for each in judged if each.claim.kind == "prediction"]
        if NOT_RUN in verdicts:
            sentences.append(f"Not run on transistors: {len(again)} claims, as {again[0].trouble}")
        elif verdicts:
            agree = verdicts.count("agrees")
            sentences.append(f"Predictions of {basis}: {agree} of {len(verdicts)} agree.")
    return sentences


def unclaimed(names: Sequence[str]) -> list[dict[str, str]]:
    """What these papers state and no claim tests, with the reasons."""
    papers = _chosen(names).values()
    return [{"paper": paper.paper, **dict(each)} for paper in papers for each in paper.unclaimed]


def _chosen(names: Sequence[str]) -> dict[str, Paper]:
    papers = shipped_papers()
    for name in names:
        if name not in papers:
            raise unknown("paper", name, papers)
    return {name: papers[name] for name in names or papers}


def _sims_by_paper(
    papers: Mapping[str, Paper], sim: Mapping[str, object]
) -> dict[str, dict[str, object]]:
    keys = {
        name: ["instruments", *model_of(paper.bench).parameters] for name, paper in papers.items()
    }
    known = dict.fromkeys(key for each in keys.values() for key in each)
    for key in sim:
        if key not in known:
            raise unknown("key", key, known, "--sim")
    return {name: {key: sim[key] for key in sim if key in keys[name]} for name in papers}


def _trials(
    paper: Paper, sim: Mapping[str, object], seed: int, folder: Path, on_netlist: bool
) -> list[Trial]:
    folder.mkdir()
    return [Trial(paper, name, sim, seed, folder / name, on_netlist) for name in paper.experiments]


_Found = Mapping[tuple[str, bool], Mapping[str, Findings]]
"""By paper, by whether it is on a netlist, and then by experiment."""


def _findings(
    trials: Sequence[Trial], jobs: int | None, progress: Callable[[float], None]
) -> _Found:
    # Each has its place beforehand, so that the report's order is not that of finishing.
    found = {
        (each.paper.paper, each.on_netlist): dict.fromkeys(each.paper.experiments, Findings())
        for each in trials
    }
    # The slow ones go first, so that no process is left alone with one at the end.
    ordered = sorted(trials, key=lambda trial: not trial.on_netlist)
    with closing(_carry_out(ordered, jobs)) as finished:
        for done, (trial, findings) in enumerate(finished, 1):
            found[trial.paper.paper, trial.on_netlist][trial.name] = findings
            progress(done / len(trials))
    return found


def _section(paper: Paper, found: _Found, folder: Path, why_not: str) -> dict[str, Any]:
    """What the report shows of one paper."""
    modelled, simulated = found[paper.paper, False], found.get((paper.paper, True), {})
    again = {}
    if netlist := paper.on_transistors():
        for claim in netlist.claims:
            unjudged = Judged(paper.paper, claim, None, why_not, was_run=False)
            again[claim.claim] = unjudged if why_not else _judge(netlist, claim, simulated)
    return {
        "paper": paper,
        "claims": [
            replace(_judge(paper, claim, modelled), transistors=again.get(claim.claim))
            for claim in paper.claims
        ],
        "figures": [
            (caption, embedded(path), path.relative_to(folder).with_suffix(".pdf").as_posix())
            for findings in (*modelled.values(), *simulated.values())
            for caption, path in findings.figures
        ],
    }


def _carry_out(
    trials: Sequence[Trial], jobs: int | None
) -> Generator[tuple[Trial, Findings], None, None]:
    count = min(jobs or os.cpu_count() or 1, _MOST_PROCESSES, len(trials))
    if count == 1:
        return ((trial, trial.carry_out()) for trial in trials)
    lost = Findings(trouble="every worker that took this experiment died.")
    return in_processes(_afresh, trials, count, lambda trial: lost)


def _afresh(trial: Trial) -> Findings:
    shutil.rmtree(trial.folder, ignore_errors=True)  # What a worker that died has left of it.
    return trial.carry_out()


def _judge(paper: Paper, claim: Claim, found: Mapping[str, Findings]) -> Judged:
    used = {name.partition(".")[0] for name in names_in(claim.ours)}
    values = {name: rows for key in used for name, rows in found[key].values.items()}
    trouble = next((found[key].trouble for key in sorted(used) if found[key].trouble), "")
    is_sample = any(paper.experiments[key].dies for key in used)
    try:
        ours = (resample if is_sample else propagate)(claim.ours, values.__getitem__, claim.unit)
    except LookupError:
        ours = None
    if ours is None or math.isnan(ours.value):
        return Judged(paper.paper, claim, None, trouble or "the bench gave no such result.")
    return Judged(paper.paper, claim, ours, trouble)
