"""What a run is aimed at: a bench file's instruments, or a simulation of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from synbench import plugins, prompts, twin
from synbench.bench.adapters import Adapter
from synbench.bench.bench import Bench, Levels
from synbench.bench.bench_file import parse_wiring, read_bench_file
from synbench.bench.chip_file import chip_of
from synbench.bench.instrument_set import Surroundings
from synbench.bench.toml_files import located, text_of
from synbench.chips.chip import Chip
from synbench.core.clock import Clock, RealClock, VirtualClock
from synbench.core.errors import Refused, unknown
from synbench.core.wiring import InstrumentWiring, Wiring
from synbench.records.die_record import DieRecord
from synbench.records.manifest import RunRecord
from synbench.records.traffic import TrafficLog
from synbench.sim_backends.models.registry import MODELS
from synbench.sim_backends.options import SimOptions, parse_options

if TYPE_CHECKING:
    from pyvisa import ResourceManager

    from synbench.sim_backends.rack import Rack

SIMULATED = "sim:"


@cache
def shipped_benches() -> dict[str, Path]:
    folder = Path(str(files("synbench.data"))) / "benches"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


def shipped_bench(name: str) -> Path:
    if name not in shipped_benches():
        raise unknown("shipped bench", name, shipped_benches())
    return shipped_benches()[name]


@dataclass(frozen=True)
class Target:
    wiring: Wiring
    seed: int
    sim: Mapping[str, object]
    options: SimOptions | None
    """None for real instruments."""
    reads_record: bool = True
    """Whether the die's record counts. A dry run reads it, and only a real run adds to it."""

    @cached_property
    def chip(self) -> Chip:
        return chip_of(self.wiring)

    @property
    def has_model(self) -> bool:
        return self.wiring.chip in MODELS

    @classmethod
    def resolve(
        cls,
        bench: str | Path,
        *,
        dry_run: bool = False,
        sim: Mapping[str, object] | None = None,
        seed: int = 0,
        die: str | None = None,
        forgiving: bool = False,
    ) -> "Target":
        """`bench` is a bench file, or `sim:CHIP`. `forgiving` leaves out plugins that fail."""
        shipped = isinstance(bench, str) and bench.startswith(SIMULATED)
        if not shipped and str(bench) in shipped_benches() and not Path(bench).is_file():
            raise Refused(f"{bench} is not a bench file. For the simulation, write sim:{bench}.")
        path = shipped_bench(str(bench).removeprefix(SIMULATED)) if shipped else Path(bench)
        wiring = read_bench_file(path, plugins.load_working if forgiving else plugins.load_plugins)
        if die is not None:
            with located("die"):
                wiring = replace(wiring, die=text_of(die))
        if seed < 0:
            raise Refused(f"the seed {seed} is negative. Give a whole number from 0 up.")
        if shipped or dry_run:
            return replace(cls.simulating(wiring, sim or {}, seed), reads_record=not shipped)
        if sim:
            raise Refused(
                f"--sim has no effect on the real bench {path}. Add --dry-run, or drop it."
            )
        return cls(wiring, seed, {}, None)

    @classmethod
    def from_record(cls, record: RunRecord, bench_file: Path | None = None) -> "Target":
        """What a stored run was aimed at. A bench file may give its instruments new addresses."""
        wiring = parse_wiring(record.wiring, plugins.load_plugins)
        if record.simulated and not wiring.simulated:
            if bench_file is not None:
                raise Refused("the run was simulated, and goes on so. Leave out --bench.")
            return replace(cls.simulating(wiring, record.sim, record.seed), reads_record=False)
        if bench_file is not None:
            moved = read_bench_file(bench_file, plugins.load_plugins)
            if _essentials(moved) != _essentials(wiring):
                raise Refused(
                    f"{bench_file} has another chip, other pins or other drivers than the run had. "
                    "Only addresses may change; otherwise start a new run."
                )
            if moved.die not in ("", wiring.die):
                raise Refused(
                    f"{bench_file} names the die {moved.die}, and the run is of another. "
                    "If the run's die is in the socket, take that name out of the file."
                )
            wiring = replace(moved, die=wiring.die)
        return cls(wiring, record.seed, {}, None)

    def twin(self) -> "Target":
        """The same bench, simulated, with the nominal die."""
        return self.simulating(self.wiring, {}, self.seed)

    @classmethod
    def simulating(cls, wiring: Wiring, sim: Mapping[str, object], seed: int) -> "Target":
        is_twin, sim = "twin" in sim, twin.expand(wiring.chip, sim)
        options = parse_options(wiring.chip, sim, seed)
        # Ideal instruments are as if just calibrated: intervals then cover the noise alone.
        instruments = {
            name: replace(each, serial="", accuracy=0.0 if options.ideal else each.accuracy)
            for name, each in wiring.instruments.items()
        }
        wiring = replace(wiring, instruments=instruments)
        number = "twin" if is_twin else "nominal" if options.die is None else options.die
        return cls(replace(wiring, die=wiring.die or f"sim-{number}"), seed, sim, options)

    def served_at(self, resources: Mapping[str, str]) -> Wiring:
        """The wiring that reaches this simulation through sockets. Its die has no name."""
        instruments = {
            name: InstrumentWiring(
                each.driver, resources[name], each.timeout, accuracy=each.accuracy
            )
            for name, each in self.wiring.instruments.items()
        }
        return replace(self.wiring, instruments=instruments, visa="@py", simulated=True, die="")

    def rack(self, clock: Clock) -> "Rack":
        from synbench.sim_backends.rack import Rack

        assert self.options is not None
        rack = Rack(self.wiring, clock, self.options)
        model = rack.board.model
        if self.chip.rails and model.supply not in self.chip.pins:
            # Fixed pins, diodes and latch-ups go by the supply, which need not be called vdd.
            model.supply = self.chip.rails[0]  # type: ignore[misc]
        return rack


def load_plugins(record: RunRecord) -> None:
    """Those that a stored run had, as far as they are still where they were."""
    plugins.load_working(p for p in record.wiring.get("plugins", []) if Path(p).is_absolute())


def _essentials(wiring: Wiring) -> object:
    drivers = {name: each.driver for name, each in wiring.instruments.items()}
    return wiring.chip, wiring.pins, drivers, wiring.simulated


class Access:
    """The way to a target's instruments, with its clock and its log. Making one opens nothing."""

    def __init__(self, target: Target) -> None:
        self.clock: Clock = VirtualClock() if target.options else RealClock()
        self.rack = target.rack(self.clock) if target.options else None
        self.traffic = TrafficLog(self.clock)
        self._visa = target.wiring.visa
        self._manager: ResourceManager | None = None
        stand_ins = {
            channel: Adapter(set=each.set, get=each.get, off=each.off, read=each.read)
            for channel, each in (self.rack.stand_ins if self.rack else {}).items()
        }
        self.around = Surroundings(
            self._open_manager, self.clock, self.traffic, self._ask, stand_ins
        )

    def close(self) -> None:
        # A real library's manager is shared with whatever else the program has open.
        if self.rack and self._manager:
            self._manager.close()
        self.traffic.close()

    def _ask(self, text: str) -> None:
        self.traffic("person", ">", text)
        if self.rack is None:
            prompts.ask(text)

    def _open_manager(self) -> "ResourceManager":
        if self._manager is None and self.rack:
            from synbench.sim_backends.backend import resource_manager

            self._manager = resource_manager(self.rack)
        elif self._manager is None:
            from pyvisa import ResourceManager

            try:
                self._manager = ResourceManager(self._visa)
            except (OSError, ValueError) as error:
                raise Refused(
                    f"the VISA library {self._visa!r} cannot be opened ({str(error).strip():.80}). "
                    'Set visa = "@py" in the bench file.'
                ) from None
        return self._manager


class Connection(Access):
    """With a `Bench` on it, and the die's record."""

    def __init__(self, target: Target, levels: Levels) -> None:
        super().__init__(target)
        self.bench = Bench(target.chip, target.wiring, self.around, levels)
        wiring, self._die = target.wiring, None
        if wiring.die and target.reads_record:
            self._die = DieRecord.of(wiring.chip, wiring.die, wiring.simulated)
            self.bench.doses.used.update(self._die.doses)
        if self.rack and not target.has_model:
            self.bench.report(
                f"{wiring.chip} has no model, so this run checks only limits, order and duration"
            )

    def opened(self, folder: Path) -> None:
        """The run has a folder, and is about to power the die."""
        if self._die is not None and self.rack is None:
            self._die.runs += [] if str(folder) in self._die.runs else [str(folder)]
            self.bench.doses.on_change = self._book_doses
            self._book_doses()

    def _book_doses(self) -> None:
        assert self._die is not None
        self._die.doses, self._die.budgets = self.bench.doses.used, self.bench.doses.budgets
        self._die.save()

    def close(self) -> None:
        self.bench.disconnect()
        super().close()
