"""What a lot does to each die, and what it keeps of each."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from numbers import Real
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel, ConfigDict

from synbench.bench.bench import Levels
from synbench.config.bench_file import parse_wiring, wiring_tables
from synbench.config.plugins import load_plugins
from synbench.config.target import Target, procedure_named
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.wiring import Wiring
from synbench.records.code import StoredCode
from synbench.records.manifest import Status
from synbench.results.rows import true_results
from synbench.results.tables import first_complaint, named_results
from synbench.results.views import RunView
from synbench.run.connection import Connection
from synbench.run.requests import Repetition, Request, check_all
from synbench.run.runner import Beginning, Runner
from synbench.sim_backends.models.registry import model_of


class DieResult(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    die: int
    status: Status
    message: str = ""
    bench_time: float = 0.0
    results: dict[str, Estimate] = {}
    true: dict[str, float] = {}
    """For those results that have a true value."""


@dataclass(frozen=True)
class _Plugins:
    """Loads them when it is unpickled, which has to be before their procedures are."""

    places: Sequence[str]

    def __reduce__(self) -> tuple[Any, ...]:
        return load_plugins, (self.places,)


def _revived(plugins: None, fields: dict[str, Any]) -> "Job":
    return Job(**fields)


@dataclass(frozen=True)
class Job:
    """All that a worker needs. Plugins apart, it names no file: workers may not share a disk."""

    wiring: Wiring
    requests: Sequence[Request]
    pins: Levels
    sim: Mapping[str, object]
    seed: int
    stored_wiring: Mapping[str, Any] | None = None
    """As a lot that is resumed has it. `wiring` may name the copies of its code."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (_Plugins(self.wiring.plugins), vars(self))

    @classmethod
    def of(cls, target: Target, requests: Sequence[Request], pins: Levels) -> "Job":
        if "die" in target.sim:
            raise Refused("--sim die: a lot numbers its own dies. Drop it.")
        if target.checks_tolerances:
            raise Refused("--sim tolerances=check is for one run. Give a lot tolerances=tight.")
        if not requests:
            raise Refused("a lot needs a step. Name a procedure or a plan.")
        return cls(replace(target.wiring, die=""), requests, pins, target.sim, target.seed)

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], code: StoredCode) -> "Job":
        code.check_sim(stored["sim"])
        wiring = parse_wiring(code.runnable_wiring(), load_plugins)
        requests = [
            Request(
                procedure_named(step["procedure"])(**step["settings"]),
                step["pins"],
                step["limits"],
                Repetition(**step["repetition"]) if step["repetition"] else None,
                cells=step.get("cells"),
            )
            for step in stored["steps"]
        ]
        return cls(
            wiring, requests, stored["pins"], stored["sim"], stored["seed"], stored["wiring"]
        )

    def stored(self) -> dict[str, Any]:
        """As JSON gives it back."""
        steps = [
            {
                "procedure": each.procedure.name,
                "settings": each.procedure.model_dump(mode="json"),
                "pins": dict(each.pins),
                "limits": dict(each.limits),
                "repetition": asdict(each.repetition) if each.repetition else None,
                **({} if each.cells is None else {"cells": each.cells}),
            }
            for each in self.requests
        ]
        given = {"pins": dict(self.pins), "sim": dict(self.sim), "seed": self.seed}
        text = json.dumps(
            {"wiring": self.stored_wiring or wiring_tables(self.wiring), "steps": steps, **given},
            default=str,
        )
        return dict(json.loads(text))

    def check(self) -> None:
        """Refuse now what every die would refuse."""
        connection = Connection(Target.simulating(self.wiring, self.sim, self.seed), self.pins)
        check_all(self.requests, connection.bench)
        if connection.netlist:
            connection.netlist.open()
            connection.netlist.close()

    def measure(self, die: int, scratch: str | None = None) -> DieResult:
        """Whatever goes wrong with the die is on its record, and is not raised."""
        with TemporaryDirectory(prefix="synbench-die-", dir=scratch) as folder:
            try:
                target = Target.simulating(self.wiring, {**self.sim, "die": die}, self.seed)
                run = Runner(target, self.requests, self.pins, Beginning(folder)).carry_out()
            except Exception as error:
                try:
                    run = RunView.open(folder)
                except Refused:
                    return DieResult(die=die, status="aborted", message=str(error))
            results = named_results(run)
            true = zip(results, _true_values(run), strict=True)
            return DieResult(
                die=die,
                status=run.status,
                message=first_complaint(run),
                bench_time=run.record.bench_time,
                results=results,
                true={name: float(value) for name, value in true if isinstance(value, Real)},
            )


def _true_values(run: RunView) -> Iterator[object]:
    model = model_of(run.record.chip, run.record.sim)
    for step in run.steps:
        true = true_results(model, step.record)
        yield from (true.get(name) for name in step.results)
