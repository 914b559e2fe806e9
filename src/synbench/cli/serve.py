"""`synbench serve`."""

import signal
import threading
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from synbench.cli import options
from synbench.cli.console import print_json, say
from synbench.core.errors import Refused

_HEADING = "# Written by `synbench serve`: simulated instruments, for as long as it runs.\n"


def serve(
    chip: Annotated[str, Argument(metavar="CHIP", help="A shipped bench's name, or a bench file.")],
    write_bench: Annotated[
        Path, Option(metavar="FILE", help="The bench file to write, once the instruments listen.")
    ],
    sim: options.SimOption = None,
    seed: options.SeedOption = 0,
) -> None:
    """Put a simulated rack on loopback sockets, in real time, until Ctrl-C."""
    from synbench.config.bench_file import bench_file_text
    from synbench.config.target import SIMULATED, Target
    from synbench.core.clock import RealClock
    from synbench.records.files import replace_file
    from synbench.sim_backends.server import Server

    bench = chip if Path(chip).is_file() else SIMULATED + chip.removeprefix(SIMULATED)
    target = Target.resolve(bench, dry_run=True, sim=options.pairs("--sim", sim), seed=seed)
    _check_replaceable(write_bench)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    rack = target.rack(RealClock())
    if others := [name for name in target.wiring.instruments if name not in rack.instruments]:
        raise Refused(f"{others[0]} has no simulation that could be served. Use --dry-run instead.")
    rack.open()
    server = Server(rack)
    try:
        served = target.served_at(server.resources)
        try:
            write_bench.parent.mkdir(parents=True, exist_ok=True)
            replace_file(write_bench, (_HEADING + bench_file_text(served)).encode())
        except OSError as error:
            raise Refused(f"{write_bench}: {error.strerror}. Choose another file.") from None
        say(f"Serving {served.chip} until Ctrl-C. Use it with --bench {write_bench}")
        server.serve(stop)
    finally:
        server.close()
    print_json(rack.truth())


def _check_replaceable(path: Path) -> None:
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if not file.readline(200).startswith(_HEADING.encode().strip()):
                raise Refused(f"{path} exists, and serve did not write it. Name a new file.")
