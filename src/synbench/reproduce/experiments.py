"""Carrying out one experiment of a paper, and saving its figures."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from synbench.analysis.formula import names_in
from synbench.config.bench_file import parse_wiring
from synbench.config.plans import parse_step
from synbench.config.target import Target, shipped_bench
from synbench.config.toml_files import read_toml
from synbench.core.arrays import Floats
from synbench.core.errors import SynbenchError
from synbench.core.estimate import Estimate
from synbench.reports.figures import save_figure
from synbench.reproduce.drawings import draw_beside, draw_histograms, draw_steps
from synbench.reproduce.papers import Drawing, Experiment, Paper
from synbench.results.intervals import with_interval
from synbench.results.views import RunView, StepView
from synbench.run.requests import requests_of
from synbench.run.runner import Beginning, Runner
from synbench.sim_backends.models.registry import model_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Findings:
    values: dict[str, Floats] = field(default_factory=dict)
    """By the names that the claims use: rows of values, low ends and high ends."""
    figures: list[tuple[str, Path]] = field(default_factory=list)
    trouble: str = ""


@dataclass(frozen=True)
class Trial:
    """One experiment, ready to be sent to a worker process."""

    paper: Paper
    name: str
    sim: Mapping[str, object]
    seed: int
    folder: Path
    on_netlist: bool = False

    @property
    def experiment(self) -> Experiment:
        return self.paper.experiments[self.name]

    def target(self, **more: object) -> Target:
        """With `model`, that serves in place of a netlist."""
        tables = read_toml(path := shipped_bench(self.experiment.bench or self.paper.bench))
        tables["pins"] |= self.experiment.rewire
        wiring = parse_wiring(tables, folder=path.parent)
        is_model = "model" in more or not self.on_netlist
        known = ("instruments", *(model_of(wiring.chip).parameters if is_model else ()))
        given = {key: value for key, value in self.sim.items() if key in known}
        sim = {"instruments": "ideal", **given, **self.experiment.sim, **more}
        return Target.simulating(wiring, sim, self.seed)

    def carry_out(self) -> Findings:
        names = {name for claim in self.paper.claims for name in names_in(claim.ours)}
        wanted = [name.partition(".")[2] for name in names if name.startswith(f"{self.name}.")]
        try:
            measure = self._measure_dies if self.experiment.dies else self._measure
            findings = measure(wanted) if self.experiment.steps else self._read_model()
        except SynbenchError as error:
            return Findings(trouble=str(error))
        findings.values = {f"{self.name}.{key}": rows for key, rows in findings.values.items()}
        return findings

    def _run(self, target: Target, folder: Path) -> tuple[RunView, list[list[StepView]]]:
        """With the repetitions of each step."""
        groups = [
            requests_of([parse_step(entry, self.name)], {}, target.chip)
            for entry in self.experiment.steps
        ]
        requests = [request for group in groups for request in group]
        run = Runner(target, requests, beginning=Beginning(folder)).carry_out()
        remaining = iter(run.steps)
        return run, [[next(remaining) for _ in group] for group in groups]

    def _measure(self, wanted: list[str]) -> Findings:
        run, steps = self._run(self.target(), self.folder)
        findings = Findings({key: rows for key in wanted if (rows := _look_up(run, key)).size})
        findings.trouble = _trouble([run])
        is_compared = self.on_netlist and any(each.overlay for each in self.experiment.figures)
        modelled = self._on_model(run.record.chip) if is_compared else []
        for drawing in self.experiment.figures:
            own = steps[drawing.step - 1]
            if modelled and drawing.overlay:
                self._keep(findings, drawing, draw_beside(drawing, modelled[drawing.step - 1], own))
            else:
                self._keep(findings, drawing, draw_steps(drawing, own))
        return findings

    def _on_model(self, chip: str) -> list[list[StepView]]:
        """The very same steps, with our model in the netlist's place."""
        folder = self.folder.with_name(f"{self.name}-model")
        shutil.rmtree(folder, ignore_errors=True)  # A worker that died may have left it.
        return self._run(self.target(model=chip), folder)[1]

    def _measure_dies(self, wanted: list[str]) -> Findings:
        dies = range(1, self.experiment.dies + 1)
        runs = [self._run(self.target(die=die), self.folder / f"die-{die}")[0] for die in dies]
        values = {key: np.hstack([_look_up(run, key) for run in runs]) for key in wanted}
        findings = Findings(values, trouble=_trouble(runs))
        columns = {key: rows[0] for key, rows in values.items()}
        origin = f"{self.target().wiring.chip}, measured on each die"
        for drawing in () if findings.trouble else self.experiment.figures:
            self._keep(findings, drawing, draw_histograms(drawing, columns, origin))
        return findings

    def _read_model(self) -> Findings:
        options = self.target().options
        assert options is not None
        model, noise = model_of(self.target().wiring.chip), np.random.default_rng(self.seed)
        dies = range(1, self.experiment.dies + 1) or [options.die]
        truths = [model(die, options.overrides, noise).truth() for die in dies]
        columns = {key: np.array([truth[key] for truth in truths]) for key in truths[0]}
        findings = Findings(
            {f"truth.{key}": np.tile(each, (3, 1)) for key, each in columns.items()}
        )
        origin = f"{self.target().wiring.chip}, read from the model"
        for drawing in self.experiment.figures:
            self._keep(findings, drawing, draw_histograms(drawing, columns, origin))
        return findings

    def _keep(self, findings: Findings, drawing: Drawing, figure: "Figure | None") -> None:
        if figure is not None:
            title = f"After {self.paper.paper}: {drawing.caption}"
            figure.suptitle(title, x=0.01, ha="left", size=10, wrap=True)
            stem = self.folder.with_name(f"{self.name}-{len(findings.figures) + 1}")
            save_figure(figure, stem)
            findings.figures.append((drawing.caption, stem.with_suffix(".png")))


def _trouble(runs: list[RunView]) -> str:
    return next((s.message for run in runs for s in run.steps if s.status != "pass"), "")


def _look_up(run: RunView, key: str) -> Floats:
    """RESULT gives it for every step that should have it; TABLE.COLUMN joins the steps' columns."""
    table, _, column = key.rpartition(".")
    if not table:
        lacking = Estimate(math.nan, math.nan, math.nan)  # It keeps the later ones in their places.
        steps = [s for s in run.steps if s.procedure and key in s.procedure.result_units()]
        found = [step.results.get(key, lacking) for step in steps]
        return np.array([(each.value, each.low, each.high) for each in found]).T
    if any(step.status != "pass" for step in run.steps):
        return np.empty(0)
    return np.hstack([with_interval(step.table(table), column) for step in run.steps])
