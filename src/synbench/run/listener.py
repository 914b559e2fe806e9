"""What a runner tells the terminal, the report and whoever else follows a run."""

from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext

from synbench.bench.bench import Bench
from synbench.results.views import RunView, StepView


class Listener:
    """Override what is of interest. Each call is made in the run's own thread, so be quick."""

    def say(self, line: str) -> None:
        """Something for the person at the bench, such as how the rehearsal went."""

    def following(self, run: RunView, bench: Bench) -> AbstractContextManager[object]:
        """Entered before power-up, and left after the run's end, whatever ended it."""
        return nullcontext()

    def rehearsing(self, share: float) -> None:
        """From 0 to 1, which it gets however the rehearsal ends."""

    def progress(self, step: StepView, share: float) -> None:
        """From 0, as the step begins, to 1 once it is analysed."""

    def point(self, step: StepView, point: Mapping[str, object]) -> None:
        """The point is on disk."""

    def ended(self, run: RunView) -> None:
        """The bench is confirmed off, and the run's record is final."""

    def failed(self, error: BaseException, lines: list[str]) -> None:
        """`lines` are the first cause, then what went wrong while the run was ending."""
