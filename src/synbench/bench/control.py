"""Whatever a run can set: a pin, the chamber's temperature, a bias on the chip."""

from collections.abc import Mapping
from typing import NoReturn

from synbench.bench.supervisor import Supervisor
from synbench.core.errors import Refused, located
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.readings import Accuracy, Reading

Given = float | str | None


class Control:
    """Something with a level. Levels are in SI units, or text like `"1.56 V"`."""

    # A new kind has a `ControlSpec` in `chip.controls`, by which the guard judges its levels, and
    # overrides `_apply` and whichever other hooks it needs.

    def __init__(self, name: str, unit: str, supervisor: Supervisor) -> None:
        self.name = name
        self.unit = unit
        self._supervisor = supervisor

    @property
    def level(self) -> float:
        """What it was last set to. For a pulse input, the height of its pulses."""
        if self.name not in self._supervisor.guard.levels:
            self._cannot("has no set level")
        return self._supervisor.guard.levels[self.name]

    @property
    def reach(self) -> tuple[float, float]:
        """The lowest and highest level that its limits allow now."""
        spec = self._supervisor.guard.chip.controls[self.name]
        return spec.low, spec.high

    @property
    def returns(self) -> bool:
        """Whether it is put back after a step, and goes to zero at the end of a run."""
        spec = self._supervisor.guard.chip.controls.get(self.name)
        return spec is None or spec.returns

    def set(self, level: float | str) -> None:
        """Check, set and read back. A logic pin also takes `"high"` and `"low"`."""
        self._supervisor.require_power()
        if not self._supervisor.lead(self.name, target := self._parse(level)):
            self._set_alone(target)

    def _set_alone(self, target: float) -> None:
        self._supervisor.guard.check({self.name: target})
        self._check_level(target)
        levels = self._supervisor.guard.levels
        self._supervisor.doses.check(levels | {self.name: target})
        self._supervisor.guard.waiting.discard(self.name)
        if self._supervisor.state == "checking":
            levels[self.name] = target
            return
        with self._supervisor.acting():
            self._supervisor.ranges.before_change(self._supervisor.guard.chip.rails)
            self._supervisor.doses.begin(levels | {self.name: target})
            self._apply(target)
            levels[self.name], self._supervisor.has_moved = target, True
            self._supervisor.doses.follow(levels)
            self._settle()
            self._supervisor.after_change()

    def resolution(self, level: float) -> float:
        """The smallest step that it can make near a level. Zero where none is known."""
        return 0.0

    def made(self, level: float) -> float:
        """The level that it really makes when it is asked for this one."""
        return nearest_step(level, self.resolution(level))

    def accuracy(self, level: float) -> Accuracy:
        """How far it may really be from a set level, by the instrument's data sheet."""
        return Accuracy()

    def read(self, unit: str, span: Given = None, integration: Given = None) -> Reading:
        """The quantity that has this unit. Without `span`, the reading finds its own range."""
        self._cannot(f"has nothing that reads it in {unit}")

    def __repr__(self) -> str:
        level = self._supervisor.guard.levels.get(self.name)
        at = "" if level is None else f" at {format_quantity(level, self.unit)}"
        return f"<{'pin ' * (self.name in self._supervisor.guard.chip.pins)}{self.name}{at}>"

    def _parse(self, level: float | str, levels: Mapping[str, float] | None = None) -> float:
        """`levels` are those of the other controls, for a level that goes by one of them."""
        with located(self.name):
            return parse_quantity(level, self.unit)

    def _usual_level(self) -> float | None:
        """Where power-up takes it, unless the user says otherwise. None leaves it alone."""
        return None

    def _check_level(self, level: float) -> None:
        """Refuse what the instrument cannot do. Sends nothing."""

    def _switch_on(self) -> None:
        """At power-up, before its first level. A pin's output comes up, at zero."""

    def _apply(self, level: float) -> None:
        """Send a level that has been checked."""

    def _settle(self) -> None:
        """Wait until a new level can be measured at."""

    def _cannot(self, why: str) -> NoReturn:
        raise Refused(f"{self.name} {why}.")


def nearest_step(level: float, step: float, origin: float = 0.0) -> float:
    if not step:
        return level
    nearest = origin + round((level - origin) / step) * step
    return level if abs(nearest - level) < 1e-6 * step else float(f"{nearest:.12g}")
