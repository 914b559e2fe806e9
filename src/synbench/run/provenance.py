"""What a new run puts on record about where it comes from."""

import platform
from dataclasses import replace
from functools import cache
from importlib.metadata import version

from synbench.config.bench_file import wiring_tables
from synbench.config.target import Target
from synbench.core.clock import calendar_time
from synbench.core.version import VERSION
from synbench.records.manifest import RunRecord


def new_record(target: Target, identities: dict[str, str]) -> RunRecord:
    # A dry run of a served bench's file is no served run, and must not resume as one.
    wiring = replace(target.wiring, simulated=False) if target.options else target.wiring
    return RunRecord(
        started=calendar_time().isoformat(timespec="seconds"),
        chip=wiring.chip,
        die=wiring.die,
        simulated=target.options is not None or wiring.simulated,
        seed=target.seed,
        sim={key: _text(value) for key, value in target.sim.items()},
        wiring=wiring_tables(wiring),
        identities=identities,
        versions=library_versions(),
    )


def _text(value: object) -> str:
    """As `--sim` takes it."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


@cache
def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "pyvisa")}
    return {"synbench": VERSION, "python": platform.python_version(), **libraries}
