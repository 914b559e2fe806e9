"""What a run is aimed at: a bench file's instruments, or a simulation of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from synbench.bench.bench import Bench, Levels
from synbench.bench.bench_file import read_bench_file
from synbench.bench.toml_files import located, text_of
from synbench.chips.chip import Chip
from synbench.chips.registry import CHIPS
from synbench.core.clock import Clock, RealClock, VirtualClock
from synbench.core.errors import Refused, unknown
from synbench.core.wiring import Wiring
from synbench.records.traffic import TrafficLog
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

    @property
    def chip(self) -> Chip:
        return CHIPS[self.wiring.chip]

    @classmethod
    def resolve(
        cls,
        bench: str | Path,
        *,
        dry_run: bool = False,
        sim: Mapping[str, object] | None = None,
        seed: int = 0,
        die: str | None = None,
    ) -> "Target":
        """`bench` is a bench file, or `sim:CHIP`."""
        shipped = isinstance(bench, str) and bench.startswith(SIMULATED)
        if not shipped and str(bench) in shipped_benches() and not Path(bench).is_file():
            raise Refused(f"{bench} is not a bench file. For the simulation, write sim:{bench}.")
        path = shipped_bench(str(bench).removeprefix(SIMULATED)) if shipped else Path(bench)
        wiring = read_bench_file(path)
        if die is not None:
            with located("die"):
                wiring = replace(wiring, die=text_of(die))
        if seed < 0:
            raise Refused(f"the seed {seed} is negative. Give a whole number from 0 up.")
        if shipped or dry_run:
            return cls.simulating(wiring, sim or {}, seed)
        if sim:
            raise Refused(
                f"--sim has no effect on the real bench {path}. Add --dry-run, or drop it."
            )
        return cls(wiring, seed, {}, None)

    @classmethod
    def simulating(cls, wiring: Wiring, sim: Mapping[str, object], seed: int) -> "Target":
        options = parse_options(wiring.chip, sim, seed)
        if options.ideal:
            # As for instruments that were just calibrated: intervals then cover the noise alone.
            exact = {name: replace(each, accuracy=0.0) for name, each in wiring.instruments.items()}
            wiring = replace(wiring, instruments=exact)
        number = "nominal" if options.die is None else options.die
        return cls(replace(wiring, die=wiring.die or f"sim-{number}"), seed, sim, options)

    def rack(self, clock: Clock) -> "Rack":
        from synbench.sim_backends.rack import Rack

        assert self.options is not None
        return Rack(self.wiring, clock, self.options)


class Connection:
    """A `Bench` on a target, with its clock and its log. Making one opens nothing."""

    def __init__(self, target: Target, levels: Levels) -> None:
        self.clock: Clock = VirtualClock() if target.options else RealClock()
        self.rack = target.rack(self.clock) if target.options else None
        self.traffic = TrafficLog(self.clock)
        self._visa = target.wiring.visa
        self._manager: ResourceManager | None = None
        chip = target.chip
        self.bench = Bench(
            chip, target.wiring, self._open_manager, self.clock, self.traffic, levels
        )

    def close(self) -> None:
        self.bench.disconnect()
        # A real library's manager is shared with whatever else the program has open.
        if self.rack and self._manager:
            self._manager.close()
        self.traffic.close()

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
