"""What keeps a bench of real instruments safe for as long as a session has it."""

import warnings
from contextlib import ExitStack
from pathlib import Path

from synbench.bench import lock
from synbench.bench.bench import Bench
from synbench.bench.watchdog import Watchdog
from synbench.run import watchdog


class Safeguards:
    """Making one takes the instruments' locks, or refuses."""

    def __init__(self, bench: Bench, visa: str) -> None:
        self._bench, self._visa = bench, visa
        self._watchdog: Watchdog | None = None
        self._locks = ExitStack()
        self._locks.enter_context(lock.owning(bench.claims()))

    def announce(self) -> list[str]:
        """Warn of the pins that stay as they are if the process is killed, and give them."""
        if pins := self._bench.unwatched():
            warning = f"if this run is killed, the watchdog cannot switch off {', '.join(pins)}"
            self._bench.report(warning)
            warnings.warn(f"{warning}.", stacklevel=1)
        return pins

    def watch(self, folder: Path, bench_time: float) -> None:
        """Return once a watchdog is ready. One that somebody has killed is replaced."""
        if self._watchdog:
            if self._watchdog.is_alive:
                return
            self._watchdog.dismiss(is_safe=False)
            self._bench.report("the watchdog was gone, and a new one was started")
        steps = self._bench.shutdown_steps()
        program = watchdog.program(folder, bench_time)
        self._watchdog = Watchdog(program, steps, self._bench.links(), self._visa)

    def release(self, is_safe: bool) -> None:
        """Unless the shutdown has been played, the watchdog plays it now."""
        with self._locks:
            if self._watchdog:
                self._watchdog.dismiss(is_safe)
