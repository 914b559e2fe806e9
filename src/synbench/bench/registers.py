"""The fields of a chip's registers as controls, and what the chip is known to hold."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from synbench.bench.buses import RegisterLink
from synbench.bench.control import Control
from synbench.bench.supervisor import Supervisor
from synbench.chips.digital import Field
from synbench.core.errors import BenchFault, InDoubt
from synbench.core.quantities import parse_quantity
from synbench.core.readings import Accuracy

_Register = tuple[str, int]
"""A bus and an address."""


class FieldControl(Control):
    """A field of a register. For a field that every cell has, also one cell's, as `trim[5]`."""

    def __init__(self, name: str, field: Field, registers: "Registers") -> None:
        super().__init__(name, field.unit, registers.supervisor)
        self.field, self._registers = field, registers
        self.parts = [at[0] for at in field.places()] if name == field.name else [name]
        """The controls that setting it sets."""

    @property
    def level(self) -> float:
        """What it was last set to. A field of every cell has one only while all are alike."""
        levels = {self._supervisor.guard.levels[name] for name in self.parts}
        if len(levels) > 1:
            self._cannot(f"differs from cell to cell. Ask for one, such as {self.parts[0]}")
        return levels.pop()

    @property
    def code(self) -> int:
        """The number in its bits."""
        return self.field.code(self.level)

    def set(self, level: float | str) -> None:
        """Check, write and read back."""
        self._supervisor.require_power()
        self._registers.set(dict.fromkeys(self.parts, self._parse(level)))

    def resolution(self, level: float) -> float:
        code = self.field.code(level)
        steps = (abs(self.field.level(code + n) - self.field.level(code)) for n in (-1, 1))
        return min(filter(None, steps), default=0.0)

    def accuracy(self, level: float) -> Accuracy:
        return Accuracy(self.field.accuracy)

    def made(self, level: float) -> float:
        return self.field.level(self.field.code(level))

    def _parse(self, level: float | str, levels: Mapping[str, float] | None = None) -> float:
        is_based = isinstance(level, str) and level.strip().lower().startswith(("0x", "0b"))
        if self.field.is_plain and isinstance(level, str) and is_based:
            try:
                level = parse_quantity(int(level, 0), "")
            except ValueError:
                self._cannot(f"cannot be {level!r:.40}. Give a whole number")
        if (value := super()._parse(level)) % 1 and self.field.is_plain:
            self._cannot(f"cannot be {value:g}. Give a whole number")
        return value


class Registers:
    """Levels that are set while the chip is unpowered are written once it is powered."""

    def __init__(
        self,
        supervisor: Supervisor,
        links: Mapping[str, RegisterLink],
        require_lines: Callable[[], None],
        report: Callable[[str], None],
    ) -> None:
        self.supervisor, self._links = supervisor, links
        self._require_lines, self._report = require_lines, report
        self.controls: dict[str, FieldControl] = {}
        self._places: dict[str, _Register] = {}
        self._fields: dict[_Register, list[tuple[str, Field, int]]] = defaultdict(list)
        self._held: dict[_Register, int] = {}
        for field in supervisor.guard.chip.fields.values():
            self.controls[field.name] = FieldControl(field.name, field, self)
            for name, address, shift in field.places():
                self.controls.setdefault(name, FieldControl(name, field, self))
                self._places[name] = field.bus, address
                self._fields[field.bus, address].append((name, field, shift))

    def parse(self, levels: Mapping[str, float | str]) -> dict[str, float]:
        """Those that are fields, cell by cell. One cell's level counts over that of all."""
        named = [self.controls[name] for name in levels if name in self.controls]
        parsed: dict[str, float] = {}
        for control in sorted(named, key=lambda control: -len(control.parts)):
            level = control._parse(levels[control.name])
            self.supervisor.guard.check_control(control.name, level)
            parsed |= dict.fromkeys(control.parts, level)
        return parsed

    def plan(self, given: Mapping[str, float | str]) -> dict[str, float]:
        """The levels for power-up."""
        return {name: self.controls[name].field.nominal for name in self._places} | self.parse(
            given
        )

    def set(self, levels: Mapping[str, float]) -> None:
        guard = self.supervisor.guard
        changes = self.parse({n: at for n, at in levels.items() if at != guard.levels.get(n)})
        if changes and guard.chip.is_powered(guard.levels):
            self._require_lines()
        if changes and self._held and self.supervisor.state == "on":
            with self.supervisor.acting():
                self.supervisor.ranges.before_change(guard.chip.rails)
                registers = sorted({self._places[name] for name in changes})
                self.verify(registers)  # Or the write would hide that they had changed.
                guard.levels.update(changes)
                self._write(registers)
                self.supervisor.has_moved = True
        guard.levels.update(changes)

    def load(self) -> None:
        """Write every register."""
        self.forget()
        self._write(sorted(self._fields))

    def forget(self) -> None:
        self._held.clear()

    def verify(self, registers: Sequence[_Register] = ()) -> None:
        """These, or all."""
        for bus, words in _by_bus({at: self._held[at] for at in registers or self._held}).items():
            link = self._links[bus]
            # A second look tells a register that has changed from a bit that was misread.
            if self._difference(bus, link.read(words)) and (
                wrong := self._difference(bus, link.read(words))
            ):
                raise InDoubt(
                    f"{wrong}, which it held before. Look for a glitch on the supply or a reset. "
                    "What was measured last is in doubt."
                )

    def _write(self, registers: list[_Register]) -> None:
        wanted = {register: self._word(register) for register in registers}
        changed = {at: word for at, word in wanted.items() if word != self._held.get(at)}
        self._held |= changed
        for bus, words in _by_bus(changed).items():
            if wrong := self._difference(bus, self._links[bus].write(words)):
                self._report(f"{wrong}, and is written again")
                if wrong := self._difference(bus, self._links[bus].write(words)):
                    raise BenchFault(
                        f"{wrong}. Check the wiring of the bus {bus}, that a die is in the socket, "
                        "and the bus's keys in the chip file."
                    )

    def _word(self, register: _Register) -> int:
        levels = self.supervisor.guard.levels
        fields = self._fields[register]
        return sum(field.spread(field.code(levels[name])) << shift for name, field, shift in fields)

    def _difference(self, bus: str, found: Mapping[int, int]) -> str:
        """Bits of no field may read as anything, except in a scan chain."""
        for address, word in found.items():
            if word == (held := self._held[bus, address]):
                continue
            for name, field, shift in self._fields[bus, address]:
                if (seen := field.gather(word >> shift)) != (code := field.gather(held >> shift)):
                    return f"{name} reads back as code {seen}, not {code}"
            if self.supervisor.guard.chip.buses[bus].kind == "scan":
                return f"the scan chain {bus} reads back other bits than it was sent"
        return ""


def codes_of(controls: Mapping[str, Control], levels: Mapping[str, float]) -> dict[str, int]:
    named = ((name, controls[name]) for name in levels)
    return {n: c.field.code(levels[n]) for n, c in named if isinstance(c, FieldControl)}


def _by_bus(words: Mapping[_Register, int]) -> dict[str, dict[int, int]]:
    grouped: dict[str, dict[int, int]] = defaultdict(dict)
    for (bus, address), word in words.items():
        grouped[bus][address] = word
    return grouped
