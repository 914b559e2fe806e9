"""Every speed figure, each beside its peer in the same run.

    pip install -e ".[benchmarks]"
    python benchmarks/speed.py [NAME ...]

Prints a Markdown table, and exits with 1 if a target is missed. Run it on an idle machine.
"""

import itertools
import queue
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import import_csv
import pyvisa
import scaling

import synbench
from synbench.core.clock import RealClock
from synbench.core.quantities import format_quantity
from synbench.core.wiring import InstrumentWiring
from synbench.instruments.link import Link
from synbench.procedures import StdSweep
from synbench.records.manifest import StepRecord
from synbench.records.step import StepLog

BLOCK = 10_000_000
# In a process of its own, so that it does not compete with the client for the interpreter.
_SERVER = f"""
import socket
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
head = b"#8{BLOCK}"
replies = {{b"ZEROS?": head + bytes({BLOCK}), b"FEEDS?": head + b"\\n" * {BLOCK}, b"X?": b"1",
           b"*IDN?": b"a,b,c,d", b"SYST:ERR?": b'0,"No error"'}}
replies = {{query: reply + b"\\n" for query, reply in replies.items()}}
while True:
    with listener.accept()[0] as client:
        for line in client.makefile("rb"):
            client.sendall(replies.get(line.strip().lstrip(b":"), b""))
"""


@dataclass(frozen=True)
class Row:
    what: str
    ours: float
    peer: str
    theirs: float
    most: float
    """The largest ratio of ours to theirs that meets the target."""
    unit: str = "s"

    @property
    def holds(self) -> bool:
        return self.ours / self.theirs <= self.most

    def __str__(self) -> str:
        ours, theirs = (format_quantity(each, self.unit, 3) for each in (self.ours, self.theirs))
        ratio = f"{self.ours / self.theirs:.3g}" + ("" if self.holds else ", **missed**")
        return f"| {self.what} | {ours} | {self.peer} | {theirs} | {ratio} | {self.most:g} |"


def best(action: Callable[[], object], calls: int = 1, rounds: int = 7) -> float:
    """Seconds per call, in the quickest round."""
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        for _ in itertools.repeat(None, calls):
            action()
        times.append((time.perf_counter() - began) / calls)
    return min(times)


def in_turns(*actions: Callable[[], object], calls: int, rounds: int = 50) -> list[float]:
    """Each one's quickest round. They take turns, as a shared machine's speed drifts."""
    times = [[best(action, calls, 1) for action in actions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def recording(folder: Path) -> Iterator[Row]:
    from pymeasure.experiment import Procedure, Results
    from pymeasure.experiment.listeners import Recorder

    class Sweep(Procedure):
        DATA_COLUMNS = ["voltage", "current"]

    point = {"voltage": 1.2345678, "current": 9.8765432e-9}
    recorder = Recorder(Results(Sweep(), str(folder / "peer.csv")), queue.Queue())
    record = StepRecord(procedure="x", folder="x", settings={}, columns=dict.fromkeys(point, ""))
    log = StepLog(folder, record, (0,), lambda: None, lambda share: None)
    with log:
        ours, theirs = in_turns(
            lambda: log.add(**point), lambda: recorder.handle(point), calls=3000
        )
    yield Row("recording a point, safe against SIGKILL", ours, "PyMeasure", theirs, 1)


def simulated_query(folder: Path) -> Iterator[Row]:
    endings = {"read_termination": "\n", "write_termination": "\n"}
    peer = pyvisa.ResourceManager("@sim").open_resource("GPIB0::8::INSTR", **endings)
    supply = pyvisa.ResourceManager("agc@synbench").open_resource("GPIB0::5::INSTR", **endings)
    float(peer.query("?FREQ")), float(supply.query("VOLT? (@1)"))
    ours, theirs = in_turns(
        lambda: supply.query("VOLT? (@1)"), lambda: peer.query("?FREQ"), calls=700
    )
    yield Row("a query on the simulated backend", ours, "pyvisa-sim", theirs, 2)


@contextmanager
def _server() -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-c", _SERVER], stdout=subprocess.PIPE) as server:
        try:
            yield int(server.stdout.readline())
        finally:
            server.kill()


def _bare_block(client: socket.socket, query: bytes) -> None:
    client.sendall(query)
    left = memoryview(bytearray(len(f"#8{BLOCK}\n") + BLOCK))
    while left:
        left = left[client.recv_into(left) :]


def sockets(folder: Path) -> Iterator[Row]:
    manager, blocks = pyvisa.ResourceManager("@py"), {"ZEROS?": "", "FEEDS?": ", full of 0x0A"}
    with _server() as port:
        resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
        with manager.open_resource(
            resource, read_termination="\n", write_termination="\n"
        ) as stock:
            theirs = best(lambda: (stock.write("X 1"), stock.query("X?")), 20, 3)
        with socket.create_connection(("127.0.0.1", port)) as client:
            bare = {q: best(lambda q=q: _bare_block(client, f"{q}\n".encode())) for q in blocks}
        link = Link(
            "peer", InstrumentWiring("", resource), lambda: manager, RealClock(), lambda *_: None
        )
        ours = best(lambda: (link.write("X 1"), link.query("X?")), 500)
        yield Row("a write, then a query, on a socket", ours, "stock pyvisa-py", theirs, 0.01)
        for query, kind in blocks.items():
            ours = best(lambda query=query: link.query_block(query))
            yield Row(f"a 10 MB block{kind}", ours, "a bare socket", bare[query], 10)
        link.close()


def start_up(folder: Path) -> Iterator[Row]:
    def python(*words: str) -> float:
        return best(
            lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True)
        )

    theirs = python("-c", "import pymeasure.experiment, pymeasure.instruments")
    peer = "importing PyMeasure's `experiment` and `instruments`"
    yield Row("`import synbench`", python("-c", "import synbench"), peer, theirs, 0.5)
    yield Row("`synbench --help`", python("-m", "synbench", "--help"), "the same", theirs, 0.5)


def sweep(folder: Path) -> Iterator[Row]:
    numbers = itertools.count()

    def run() -> None:
        out = folder / f"sweep-{next(numbers)}"
        with synbench.open_bench("sim:stochastic-synapse", out=out, report=False) as bench:
            bench.run(StdSweep())

    ours = best(run, rounds=3)
    theirs = synbench.load_run(folder / "sweep-0").summary()["bench_time"]
    yield Row("Xu's rate sweep, simulated, without plots", ours, "its bench time", theirs, 0.01)


def importing(folder: Path) -> Iterator[Row]:
    found, what = import_csv.measure(repeats=2), "importing a scope's CSV of 10 million rows"
    for key, unit, name in (("seconds", "s", what), ("bytes", "B", "its peak memory")):
        ours, theirs = found[f"synbench_{key}"], found[f"pandas_{key}"]
        yield Row(name, ours, "`pandas.read_csv`", theirs, import_csv.LIMIT, unit)


def growth(folder: Path) -> Iterator[Row]:
    for name in scaling.CASES:
        (few, small), (many, large) = scaling.measure(name).items()
        peer = f"{few:,} {name}"
        yield Row(f"{many:,} {name}", large["seconds"], peer, small["seconds"], 12)
        kept = large["kept"] / small["kept"]
        yield Row("their peak memory", large["memory"], peer, small["memory"], round(kept, 1), "B")


def main() -> None:
    every = (recording, simulated_query, sockets, start_up, sweep, importing, growth)
    by_name = {each.__name__: each for each in every}
    if strangers := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no benchmark {strangers.pop()}. Choose from: {', '.join(by_name)}.")
    print("| what | synbench | beside | which takes | ratio | at most |\n|---|---|---|---|---|---|")
    holds = True
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name in sys.argv[1:] or by_name:
            for row in by_name[name](Path(folder)):
                print(row, flush=True)
                holds &= row.holds
    sys.exit(not holds)


if __name__ == "__main__":
    main()
