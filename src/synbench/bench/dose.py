"""How long a die has spent tunneling or injecting, held to its budget."""

from collections.abc import Callable, Mapping

from synbench.chips.chip import Dose
from synbench.core.clock import Clock
from synbench.core.errors import BenchFault, Refused
from synbench.core.quantities import format_quantity


class DoseMeter:
    def __init__(
        self, doses: Mapping[str, Dose], budgets: Mapping[str, float], clock: Clock
    ) -> None:
        self._doses = doses
        self._clock = clock
        self._running: dict[str, float] = {}
        self._planned = dict.fromkeys(doses, 0.0)
        self._exceeded: list[str] = []
        self.budgets = {name: budgets.get(name, dose.budget) for name, dose in doses.items()}
        self.used = dict.fromkeys(doses, 0.0)
        """Seconds, over the die's whole life where it has a record."""
        self.on_change: Callable[[], None] = lambda: None

    def check(self, levels: Mapping[str, float], seconds: float = 0.0) -> None:
        """Refuse levels, or a pulse to them, for which the budget has no room."""
        for name in self._taken(levels):
            wanted = self.used[name] + self._planned[name] + seconds
            if wanted > self.budgets[name] or (not seconds and wanted == self.budgets[name]):
                raise Refused(f"this would exceed {self._account(name)}")

    def plan(self, levels: Mapping[str, float], seconds: float) -> None:
        """Count an unsent pulse, so that a list of steps is refused before the first of them."""
        for name in self._taken(levels):
            self._planned[name] += seconds

    def drop_plans(self) -> None:
        self._planned = dict.fromkeys(self._doses, 0.0)

    def spend(self, levels: Mapping[str, float], seconds: float) -> None:
        """Before a pulse, and in full: a crash in the middle of it must not make it free."""
        if taken := [name for name in self._taken(levels) if name not in self._running]:
            for name in taken:
                self.used[name] += seconds
            self.on_change()

    def follow(self, levels: Mapping[str, float]) -> None:
        """Book the time since the last call, and go on at these levels."""
        now, ran = self._clock.now(), self._running
        self._running = dict.fromkeys(self._taken(levels), now)
        for name, since in ran.items():
            self.used[name] += now - since
        self._exceeded += [name for name in ran if self.used[name] > self.budgets[name]]
        if ran:
            self.on_change()

    @property
    def is_running(self) -> bool:
        return bool(self._running)

    def enforce(self, levels: Mapping[str, float]) -> None:
        if self._running:
            self.follow(levels)
        if self._exceeded:
            raise BenchFault(f"the run has exceeded {self._account(self._exceeded[0])}")

    def _taken(self, levels: Mapping[str, float]) -> list[str]:
        return [name for name, dose in self._doses.items() if dose.is_taken(levels)]

    def _account(self, name: str) -> str:
        budget, used = (format_quantity(each[name], "s") for each in (self.budgets, self.used))
        return (
            f"the die's {name} budget of {budget}, of which it has had {used}. "
            f"To allow more, set {name} under [budgets] in the bench file."
        )
