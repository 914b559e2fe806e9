from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from synbench.analysis.subthreshold import Subthreshold, fit_subthreshold
from synbench.bench.bench import Bench
from synbench.bench.pin import Pin
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate
from synbench.core.readings import Accuracy
from synbench.procedures.drives import DrivesNamed
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.procedures.transistor.iv_curve import RESULTS, draw_iv, iv_outcome
from synbench.records.step import StepData, StepLog

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_SWEEP = tuple(n / 100 for n in range(101))
_USUAL_SOURCE = "vs"


class SubthresholdIv(Procedure):
    """Sweep a transistor's gate, and fit its swing, κ and I₀ in weak inversion."""

    name = "subthreshold-iv"
    columns = {"gate": "V", "current": "A", "gain_error": "", "offset_error": "A", "flag": ""}
    results = RESULTS
    on_resume = "continue"

    polarity: Annotated[Literal["n", "p"], Field(description="n or p, the channel")] = "n"
    gate: Annotated[str, Field(description="the pin that is swept")] = "vg"
    drain: Annotated[str, Field(description="the pin whose current is read")] = "vd"
    source: Annotated[str | None, Field(description="the source's pin; else vs, or ground")] = None
    vgs: Annotated[
        tuple[float, ...],
        Setting("V", "gate levels from the source, positive towards on"),
        DrivesNamed("gate"),
    ] = _USUAL_SWEEP
    vds: Annotated[
        float, Setting("V", "distance of the drain from the source", 1e-3), DrivesNamed("drain")
    ] = 0.5
    integration: Annotated[float, Setting("s", "time per reading", 1e-5, 10)] = 0.1
    temperature: Annotated[float, Setting("K", "of the chip, unless the bench logs it", 1, 999)] = (
        300.0
    )
    temperature_error: Annotated[
        float, Setting("K", "how far off temperature may be; 0 once you give that", 0, 999)
    ] = 5.0

    @model_validator(mode="before")
    @classmethod
    def _as_stated(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"temperature_error": 0.0, **given} if "temperature" in given else given

    def check(self, bench: Bench) -> None:
        gate, drain, source = self._pins(bench)
        pins = [pin for pin in (gate, drain, source) if pin]
        if len(set(pins)) < len(pins) or any(pin.spec.unit != "V" for pin in pins):
            raise Refused("gate, drain and source must be three voltage pins. Name them by --set.")
        bench.set({drain.name: self._level(source, self.vds)})
        for vgs in self.vgs:
            gate.set(self._level(source, vgs))
        drain.read_current(None, self.integration)

    def acquire(self, bench: Bench, log: StepLog) -> None:
        gate, drain, source = self._pins(bench)
        levels, origin = [self._level(source, vgs) for vgs in self.vgs], self._level(source, 0)
        stated = gate.accuracy(max(levels, key=abs))
        of_source = source.accuracy(origin).bound(origin) if source else 0.0
        log.remember(source=origin, gain_error=stated.gain, offset_error=stated.offset + of_source)
        # The drain moves only while the channel is off, where it cannot be in compliance.
        off = self._level(source, min(self.vgs))
        with (
            bench.holding({gate.name: off}),
            bench.holding({drain.name: self._level(source, self.vds)}),
        ):
            for level in levels[log.count :]:
                gate.set(level)
                reading = drain.read_current(None, self.integration)
                log.add(
                    gate=level,
                    current=reading.value,
                    gain_error=reading.accuracy.gain,
                    offset_error=reading.accuracy.offset,
                    flag=reading.flag,
                )
                log.progress(log.count / len(levels))
            gate.set(off)

    def analyze(self, data: StepData) -> Outcome:
        fit = self._fit(data)
        if fit.region.any() and fit.polarity != self._sign:
            other = "p" if self.polarity == "n" else "n"
            problem = f"the current falls as the gate turns on. Try --set polarity={other}."
            return Outcome("inconclusive", message=problem)
        outcome, logged = iv_outcome(data.column("gate"), fit), data.temperature
        if not outcome.results:
            return outcome
        if logged is None:
            logged = Estimate.around(self.temperature, self.temperature_error, "K")
            outcome = replace(outcome, assumed=[self._assumption])
        per_kelvin = fit.kappa.value / logged.value
        below, above = logged.value - logged.low, logged.high - logged.value
        kappa = fit.kappa.widened(per_kelvin * below, per_kelvin * above)
        return replace(outcome, results={**outcome.results, "kappa": kappa})

    def plot(self, figure: "Figure", data: StepData, outcome: Outcome) -> None:
        names = f"gate, {self.gate.lower()}", f"|current| in {self.drain.lower()}"
        gate, current = data.column("gate"), data.column("current")
        draw_iv(figure, gate, current, self._fit(data), outcome, names)

    @property
    def _assumption(self) -> str:
        stated = f"the die was at {self.temperature:g} K"
        if not self.temperature_error:
            return f"{stated}, as stated; κ is proportional to that"
        return (
            f"{stated}, within {self.temperature_error:g} K; κ is proportional to that. For a "
            "narrower interval, set temperature or wire a thermometer"
        )

    @property
    def _sign(self) -> int:
        return 1 if self.polarity == "n" else -1

    def _pins(self, bench: Bench) -> tuple[Pin, Pin, Pin | None]:
        source = bench.pins[self.source.lower()] if self.source else bench.pins.get(_USUAL_SOURCE)
        return bench.pins[self.gate.lower()], bench.pins[self.drain.lower()], source

    def _level(self, source: Pin | None, distance: float) -> float:
        return round((source.level if source else 0.0) + self._sign * distance, 9)

    def _fit(self, data: StepData) -> Subthreshold:
        return fit_subthreshold(
            data.column("gate"),
            np.where(data.points["flag"].isna(), data.column("current"), np.nan),
            temperature=data.temperature.value if data.temperature else self.temperature,
            source=data.facts["source"],
            gate_accuracy=Accuracy(data.facts["gain_error"], data.facts["offset_error"]),
            current_accuracy=list(
                map(Accuracy, data.column("gain_error"), data.column("offset_error"))
            ),
        )
