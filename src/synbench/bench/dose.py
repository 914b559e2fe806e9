"""How long a die has spent tunneling or injecting, held to its budget."""

import math
import threading
from collections.abc import Callable, Collection, Mapping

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
        self._lock = threading.RLock()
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

    def begin(self, levels: Mapping[str, float]) -> None:
        """Before these levels are sent: a dose counts from the moment at which it may start."""
        if new := [name for name in self._taken(levels) if name not in self._running]:
            self._running = self._running | dict.fromkeys(new, self._clock.now())
            self.on_change()

    def follow(self, levels: Mapping[str, float]) -> None:
        """Book the time since the last call, and go on at these levels."""
        self._go_on_with(self._taken(levels))

    def stop(self, unconfirmed: Collection[str]) -> None:
        """After a shutdown. A dose runs on while its pin is not confirmed off."""
        self._go_on_with([name for name in self._running if self._doses[name].pin in unconfirmed])

    @property
    def running(self) -> list[str]:
        return list(self._running)

    def seconds_left(self) -> float:
        """Until a dose that is running exceeds its budget."""
        now, running = self._clock.now(), self._running.items()
        left = (self.budgets[name] - self.used[name] - (now - since) for name, since in running)
        return min(left, default=math.inf)

    def enforce(self) -> None:
        if self._running:
            self._go_on_with(None)
        if self._exceeded:
            raise BenchFault(f"the run has exceeded {self._account(self._exceeded[0])}")

    def _go_on_with(self, names: list[str] | None) -> None:
        with self._lock:
            now, ran = self._clock.now(), self._running
            self._running = dict.fromkeys(ran if names is None else names, now)
            for name, since in ran.items():
                self.used[name] += now - since
                if self.used[name] > self.budgets[name] and name not in self._exceeded:
                    self._exceeded.append(name)
            if ran or self._running:
                self.on_change()

    def _taken(self, levels: Mapping[str, float]) -> list[str]:
        return [name for name, dose in self._doses.items() if dose.is_taken(levels)]

    def _account(self, name: str) -> str:
        budget, used = (format_quantity(each[name], "s") for each in (self.budgets, self.used))
        return (
            f"the die's {name} budget of {budget}, of which it has had {used}. "
            f"To allow more, set {name} under [budgets] in the bench file."
        )
