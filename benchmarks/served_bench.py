"""A served rack behind a lossy network, and the runs and watchdogs that use it."""

import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import psutil
from lossy_network import Network

from synbench.config.bench_file import bench_file_text
from synbench.config.target import Target
from synbench.core.clock import RealClock
from synbench.run.connection import Connection
from synbench.sim_backends.server import Server

PATIENCE = 90.0
_OPENING = """
import sys, time, synbench
bench = synbench.open_bench("bench.toml", die="d1", out={out!r}, report=False)
bench.set({levels!r})
print("up", flush=True)
"""


def wait_for(condition: Callable[[], object], patience: float = PATIENCE) -> float:
    """Gives the seconds that it took."""
    began = time.monotonic()
    while not condition():
        if time.monotonic() - began > patience:
            raise TimeoutError(f"not within {patience:g} s")
        time.sleep(0.1)
    return time.monotonic() - began


class ServedBench:
    """`bench.toml` in its folder leads through `network`. Its die is called d1."""

    def __init__(self, chip: str, folder: Path, stack: ExitStack, timeout: float, seed: int):
        self.folder, self._stack, self._began = folder, stack, time.time()
        self.environment = os.environ | private_places(folder)
        target = Target.resolve(f"sim:{chip}", seed=seed)
        self.rack = target.rack(RealClock())
        self._direct = stack.enter_context(Server(self.rack)).resources
        self.network = stack.enter_context(Network(self._direct))
        stack.callback(self._end_watchdogs)
        folder.mkdir(parents=True, exist_ok=True)
        self.write(target.served_at(self._direct), "direct.toml")
        wiring = target.served_at(self.network.resources)
        entries = {name: replace(e, timeout=timeout) for name, e in wiring.instruments.items()}
        self.wiring = replace(wiring, instruments=entries)
        self.write(self.wiring)

    def write(self, wiring, name: str = "bench.toml") -> None:
        (self.folder / name).write_text(bench_file_text(wiring), encoding="utf-8")

    def start(self, *words: str, **environment: str) -> subprocess.Popen:
        """Python, with these arguments."""
        process = subprocess.Popen(
            [sys.executable, *words],
            cwd=self.folder,
            env=self.environment | environment,
            text=True,
            **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
        )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def open(self, levels: dict, then: str = "input()", out: str = "run") -> subprocess.Popen:
        """A script that has the bench at these levels, and has gone on to `then`."""
        process = self.start("-c", _OPENING.format(levels=levels, out=out) + then)
        assert process.stdout.readline() == "up\n", process.stderr.read()
        return process

    def at_the_panel(self, instrument: str, command: str) -> None:
        port = int(self._direct[instrument].split("::")[2])
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
            connection.sendall(f"{command}\n".encode())

    def level(self, pin: str) -> float:
        return self.rack.board.levels()[pin]

    def is_dark(self) -> bool:
        return not any(self.rack.board.levels().values())

    def live_pins(self) -> list[str]:
        with closing(Connection(Target.resolve(self.folder / "direct.toml"), {})) as connection:
            connection.bench.connect()
            return connection.bench.live_pins()

    @property
    def damage(self) -> str | None:
        return self.rack.board.model.damage

    def record(self, out: str = "run") -> dict:
        return json.loads((self.folder / out / "run.json").read_bytes())

    def dose(self, name: str) -> float:
        (path,) = (self.folder / "home" / "dies").glob("*.json")
        return json.loads(path.read_bytes())["doses"][name]

    def watchdogs(self, out: str = "run") -> list[psutil.Process]:
        """Those of this bench's own run, known by its folder."""
        folder = str(self.folder / out)
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                is_new = process.create_time() > self._began - 2
                if is_new and folder in (words := process.cmdline()) and "-c" not in words:
                    found.append(process)
        return found

    def _end_watchdogs(self) -> None:
        for run in self.folder.glob("*/run.json"):
            for process in self.watchdogs(run.parent.name):
                with suppress(psutil.Error):
                    process.kill()


def private_places(folder: Path) -> dict[str, str]:
    return {"SYNBENCH_HOME": str(folder / "home"), "SYNBENCH_LOCKS": str(folder / "locks")}


@contextmanager
def served(chip: str, folder: Path, timeout: float = 5.0, seed: int = 0) -> Iterator[ServedBench]:
    with ExitStack() as stack:
        yield ServedBench(chip, folder.resolve(), stack, timeout, seed)
