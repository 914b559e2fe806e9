"""What a run is aimed at: a bench file's instruments, or a simulation of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.chips.chip import Chip
from synbench.config import plugins, twin_file
from synbench.config.bench_file import parse_wiring, read_bench_file
from synbench.config.chip_file import chip_of
from synbench.core.clock import Clock
from synbench.core.errors import Refused, located, unknown
from synbench.core.schema import text_of
from synbench.core.wiring import InstrumentWiring, Wiring
from synbench.instruments.driver import gap_of
from synbench.instruments.registry import DRIVERS
from synbench.procedures.procedure import Procedure
from synbench.procedures.registry import PROCEDURES
from synbench.records.manifest import RunRecord
from synbench.sim_backends.conditions import ORDINARY_LINK
from synbench.sim_backends.models.registry import MODELS
from synbench.sim_backends.options import SimOptions, parse_options

if TYPE_CHECKING:
    from synbench.sim_backends.rack import Rack

SIMULATED = "sim:"


@cache
def shipped_benches() -> dict[str, Path]:
    folder = Path(str(files("synbench.data"))) / "benches"
    return {path.stem: path for path in sorted(folder.glob("*.toml"), key=lambda path: path.stem)}


@cache
def netlist_benches() -> dict[str, Path]:
    """Those of the example netlists. Their chip files and netlists lie beside them."""
    paths = sorted((Path(str(files("synbench.data"))) / "netlists").glob("*.bench.toml"))
    return {f"netlist-{path.name.partition('.')[0]}": path for path in paths}


def shipped_bench(name: str) -> Path:
    benches = shipped_benches() | netlist_benches()
    if name not in benches:
        raise unknown("shipped bench", name, benches)
    return benches[name]


@dataclass(frozen=True)
class Target:
    wiring: Wiring
    seed: int
    sim: Mapping[str, object]
    options: SimOptions | None
    """None for real instruments."""
    reads_record: bool = True
    """Whether the die's record counts. A dry run reads it, and only a real run adds to it."""
    built: Wiring | None = None
    """How a simulated board is really wired, where that is not what `wiring` says."""

    @cached_property
    def chip(self) -> Chip:
        return chip_of(self.wiring)

    @property
    def has_model(self) -> bool:
        is_chosen = self.options and (self.options.model or self.options.circuit)
        return self.wiring.chip in MODELS or bool(is_chosen)

    @property
    def checks_tolerances(self) -> bool:
        return bool(self.options and self.options.circuit and self.options.circuit.is_checked)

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

    def simulated(self) -> "Target":
        """The same bench, simulated, with the nominal die and the time that a link takes.

        A netlist is slow, and is left out unless the chip file asks for it.
        """
        is_asked = self.chip.netlist is not None and self.chip.netlist.rehearse
        return self.simulating(self.wiring, ORDINARY_LINK, self.seed, with_netlist=is_asked)

    @classmethod
    def simulating(
        cls, wiring: Wiring, sim: Mapping[str, object], seed: int, with_netlist: bool = True
    ) -> "Target":
        is_twin, sim = "twin" in sim, twin_file.expand(wiring.chip, sim)
        keys = {key: value for key, value in sim.items() if key != "wiring"}
        netlist = chip_of(wiring).netlist if with_netlist else None
        options = parse_options(wiring.chip, keys, seed, wiring.mains, netlist)
        built = _as_built(wiring, sim["wiring"]) if "wiring" in sim else None
        # Ideal instruments are as if just calibrated: intervals then cover the noise alone.
        instruments = {
            name: replace(each, serial="", accuracy=0.0 if options.ideal else each.accuracy)
            for name, each in wiring.instruments.items()
        }
        wiring = replace(wiring, instruments=instruments)
        number = "twin" if is_twin else "nominal" if options.die is None else options.die
        wiring = replace(wiring, die=wiring.die or f"sim-{number}")
        return cls(wiring, seed, sim, options, built=built)

    def served_at(self, resources: Mapping[str, str]) -> Wiring:
        """The wiring that reaches this simulation through sockets. Its die has no name."""
        instruments = {
            name: InstrumentWiring(
                each.driver,
                resources[name],
                each.timeout,
                accuracy=each.accuracy,
                gap=_served_gap(each),
            )
            for name, each in self.wiring.instruments.items()
        }
        return replace(self.wiring, instruments=instruments, visa="@py", simulated=True, die="")

    def rack(self, clock: Clock) -> "Rack":
        from synbench.sim_backends.rack import Rack

        assert self.options is not None
        rack = Rack(self.built or self.wiring, clock, self.options)
        rack.fit_chip(self.chip)
        return rack


def procedure_named(name: str) -> type[Procedure]:
    if name not in PROCEDURES:
        raise Refused(
            f"{unknown('procedure', name, PROCEDURES)} One of your own needs its file under "
            "plugins, at the top of the bench file."
        )
    return PROCEDURES[name]


def _served_gap(instrument: InstrumentWiring) -> float | None:
    """A served instrument behaves as it would at its own address."""
    if instrument.driver in DRIVERS and DRIVERS[instrument.driver].socket_gap:
        return gap_of(DRIVERS[instrument.driver], instrument)
    return instrument.gap


def _as_built(claimed: Wiring, bench: object) -> Wiring:
    """The instruments of one bench file, cabled as another says."""
    with located("--sim wiring"):
        true = Target.resolve(str(bench)).wiring
        channels = (each for wire in true.pins.values() for each in (wire.channel, wire.sense))
        used = {channel.instrument for channel in channels if channel}
        if true.chip != claimed.chip or not used <= claimed.instruments.keys():
            raise Refused(f"{bench} has another chip or other instruments. Give it the same ones.")
    return replace(claimed, pins=true.pins)


def _essentials(wiring: Wiring) -> object:
    drivers = {name: each.driver for name, each in wiring.instruments.items()}
    return wiring.chip, wiring.pins, drivers, wiring.simulated
