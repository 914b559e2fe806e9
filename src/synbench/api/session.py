"""An open bench that records what is run on it."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Any, Self

from synbench.api.running import listeners_of_script
from synbench.api.runs import Series, Step
from synbench.bench.bench import Levels
from synbench.config.target import Target
from synbench.procedures.procedure import Procedure
from synbench.results.limits import Limits
from synbench.results.views import StepView
from synbench.run.labels import Labels, Tags
from synbench.run.prompts import Speaker
from synbench.run.rehearsal import rehearse, rehearse_next
from synbench.run.requests import Request
from synbench.run.runner import Beginning, Runner


class Session:
    """What `open_bench` gives. Closing it makes the bench safe and writes the report.

    Between steps it can do what a procedure's `Bench` can, such as `capture`, `holding` and `ask`.
    Only what a step measures is stored.
    """

    def __init__(self, runner: Runner, rehearse_on: Target | None = None) -> None:
        self._rehearse_on = rehearse_on
        self._runner = runner
        self._bench = bench = runner.bench
        self.folder = runner.run.folder
        """The run's folder."""
        self.pins = bench.pins
        """The chip's pins, by name."""
        self.controls = bench.controls
        """Whatever can be set or read, by name: pins, register fields, and `temperature`."""
        self.temperature = bench.temperature
        """None unless the bench file has a chamber or a thermometer. `read()` gives kelvin."""
        self.chip = bench.chip
        """The chip's description: its pins, limits and modes."""
        self.clock = bench.clock
        """Bench time: `now()` and `sleep(seconds)`."""
        self.capture, self.longest_capture = bench.capture, bench.longest_capture
        self.holding, self.ask = bench.holding, bench.ask
        self.mode, self.pulse_input = bench.mode, bench.pulse_input
        self.signal_input = bench.signal_input
        self.audit, self.report = bench.audit, bench.report
        self.events, self.select = bench.events, bench.select

    @property
    def steps(self) -> list[Step]:
        """Those that have been run so far."""
        return [Step(step) for step in self._runner.run.steps]

    @property
    def truth(self) -> dict[str, Any] | None:
        """The simulated die's hidden state and its pins' levels. None on a real bench."""
        return self._runner.truth

    @property
    def levels(self) -> dict[str, float]:
        """What each driven pin is set to."""
        return self._bench.levels

    def set(self, levels: Levels) -> None:
        """Change several pins, in an order that the chip allows, or refuse them all."""
        self._bench.set(levels)

    def enter(self, mode: str) -> None:
        """Go to one of the chip's modes."""
        self._bench.enter(mode)

    def sleep(self, seconds: float) -> None:
        """Let bench time pass. On a simulated bench that takes none of yours."""
        self._bench.clock.sleep(seconds)

    def run(
        self,
        procedure: Procedure,
        *,
        pins: Levels | None = None,
        limits: Limits | None = None,
        cells: int | str | Iterable[int] | None = None,
    ) -> Step:
        """Measure, store and analyse. `pins` are levels for this step only.

        `limits` gives results their lowest and highest value. If the measurement raises, the
        bench is made safe before the error reaches you. `cells` are as for `--cells`, or a list.
        """
        return Step(self._run([Request(procedure, pins or {}, limits or {}, cells=cells)])[0])

    def repeat(
        self,
        procedure: Procedure,
        over: Mapping[str, object],
        *,
        pins: Levels | None = None,
        limits: Limits | None = None,
        cells: int | str | Iterable[int] | None = None,
    ) -> Series:
        """Run a procedure at every combination of the pin levels and settings in `over`."""
        request = Request(procedure, pins or {}, limits or {}, cells=cells)
        requests = request.repeated(over, self.chip)
        return Series([Step(step) for step in self._run(requests)])

    def _run(self, requests: Sequence[Request]) -> list[StepView]:
        if self._rehearse_on and self._bench.is_powered:
            rehearse_next(self._rehearse_on, self._runner, requests, [Speaker()])
        return self._runner.run_now(requests)

    def close(self) -> None:
        """Make the bench safe, and write the report."""
        self._runner.close()

    def __repr__(self) -> str:
        record = self._runner.run.record
        state = (
            "closed" if self._runner.is_closed else "powered" if self._bench.is_powered else "off"
        )
        parts = [
            f"{'simulated ' if record.simulated else ''}bench: {record.chip}",
            f"die {record.die}" if record.die else "",
            f"NOT confirmed off: {', '.join(left)}" if (left := self._bench.unconfirmed) else state,
            f"{len(record.steps)} step{'s' * (len(record.steps) != 1)} in {self.folder}",
        ]
        return f"<{', '.join(filter(None, parts))}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._runner.__exit__(kind, error, traceback)


def open_bench(
    bench: str | Path,
    *,
    pins: Levels | None = None,
    die: str | None = None,
    out: str | Path | None = None,
    dry_run: bool = False,
    sim: Mapping[str, object] | None = None,
    seed: int = 0,
    report: bool = True,
    rehearsal: bool = False,
    note: str = "",
    tags: Tags = (),
) -> Session:
    """Connect to a bench file's instruments, or to `sim:CHIP`, and power the chip in order.

    The arguments are those of `synbench run`. `report=False` leaves out plots and report, which
    `analyze` can add later. With `rehearsal=True`, a real bench plays its power-up, and then
    each `run` and `repeat`, on a simulation first.
    """
    target = Target.resolve(bench, dry_run=dry_run, sim=sim, seed=seed, die=die)
    rehearse_on = target if rehearsal and target.options is None else None
    if rehearse_on:
        rehearse(target, (), pins)
    with ExitStack() as on_error:
        runner = Runner(
            target, (), pins, Beginning(out, Labels.of(note, tags)), listeners_of_script(report)
        )
        on_error.enter_context(runner).power_up()
        on_error.pop_all()
    return Session(runner, rehearse_on)
