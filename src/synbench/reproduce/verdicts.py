"""Running every experiment, judging every claim, and the report."""

import math
import os
import shutil
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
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

_MOST_PROCESSES = 8


@dataclass(frozen=True)
class Judged:
    paper: str
    claim: Claim
    ours: Estimate | None
    trouble: str

    @property
    def verdict(self) -> str:
        return self.claim.judge(self.ours)

    def summary(self) -> dict[str, Any]:
        claim = self.claim
        return {
            "paper": self.paper,
            "claim": claim.claim,
            "kind": claim.kind,
            "verdict": self.verdict,
            "source": "bench" if claim.is_measured else "model",
            "quantity": claim.quantity,
            "expected": claim.expected,
            "ours": self.ours and vars(self.ours),
            "note": self.trouble or claim.note,
        }


def reproduce(
    names: Sequence[str],
    sim: Mapping[str, object],
    seed: int,
    out: Path | None,
    jobs: int | None,
    progress: Callable[[float], None],
) -> tuple[Path, list[Judged]]:
    """Gives the report and the claims. A key of `sim` goes to every chip that has it."""
    papers = _chosen(names)
    sims = _sims_by_paper(papers, sim)
    for key, paper in papers.items():  # Refused before there is a folder.
        Trial(paper, next(iter(paper.experiments)), sims[key], seed, Path()).target()
    folder = claim_folder(out, "reproduce")
    trials = [
        Trial(paper, name, sims[key], seed, folder / key / name)
        for key, paper in papers.items()
        for name in paper.experiments
    ]
    for key in papers:
        (folder / key).mkdir()
    # Each has its place beforehand, so that the report's order is not that of finishing.
    found = {each.paper: dict.fromkeys(each.experiments, Findings()) for each in papers.values()}
    with closing(_carry_out(trials, jobs)) as finished:
        for done, (trial, findings) in enumerate(finished, 1):
            found[trial.paper.paper][trial.name] = findings
            progress(done / len(trials))
    sections: list[dict[str, Any]] = [
        {
            "paper": paper,
            "claims": [_judge(paper, claim, found[paper.paper]) for claim in paper.claims],
            "figures": [
                (caption, embedded(path), path.relative_to(folder).with_suffix(".pdf").as_posix())
                for findings in found[paper.paper].values()
                for caption, path in findings.figures
            ],
        }
        for paper in papers.values()
    ]
    claims: list[Judged] = [each for section in sections for each in section["claims"]]
    report = folder / "report.html"
    write_page("reproduce.html", report, sections=sections, claims=claims, sim=sim, seed=seed)
    return report, claims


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
