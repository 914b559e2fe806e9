"""Finding ngspice's library, and talking to the process that runs it."""

import ctypes.util
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from synbench.core.errors import Refused

LIBRARY_VARIABLE = "SYNBENCH_NGSPICE"

_NAMES = ("libngspice.so.0", "libngspice.0.dylib", "libngspice.dylib", "ngspice.dll")
_FOLDERS = (
    f"{sys.prefix}/lib",
    f"{sys.prefix}/Library/bin",
    "/opt/homebrew/lib",
    "/usr/local/lib",
    "C:/Spice64_dll/dll-vs",
)
# With this in its folder, ngspice runs neither the user's start-up file nor one beside a netlist.
_START_UP = "* synbench\nset num_threads=1\nset ngbehavior=hsa\nset ng_nomodcheck\n"


def find_library() -> str | None:
    return os.environ.get(LIBRARY_VARIABLE) or _installed()


@cache
def _installed() -> str | None:
    paths = (Path(folder, name) for folder in _FOLDERS for name in _NAMES)
    return next((str(p) for p in paths if p.is_file()), None) or ctypes.util.find_library("ngspice")


def absent(cause: str = "which is not installed") -> Refused:
    return Refused(
        f"simulating a netlist takes ngspice's shared library, {cause}. On Linux, run "
        "`sudo apt install libngspice0`; on macOS, `brew install libngspice`; on Windows, unpack "
        f"ngspice's DLL package, and set {LIBRARY_VARIABLE} to its ngspice.dll."
    )


class Ngspice:
    """A child process with one circuit. It ends with `close`, or else with this object."""

    def __init__(self) -> None:
        if (library := find_library()) is None:
            raise absent()
        self._library = os.path.abspath(library) if Path(library).is_file() else library  # noqa: PTH100
        folder = Path(tempfile.mkdtemp(prefix="synbench-ngspice-"))
        (folder / ".spiceinit").write_text(_START_UP, encoding="ascii")
        self.process = subprocess.Popen(
            [sys.executable, "-I", "-S", str(Path(__file__).with_name("child.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env={**os.environ, "OMP_NUM_THREADS": "1", "SPICE_USERINIT_DIR": str(folder)},
        )
        self.close = weakref.finalize(self, _end, self.process, folder, os.getpid())

    def load(self, job: Mapping[str, object]) -> tuple[str, Any]:
        kind, content = self.ask({**job, "library": self._library})
        if kind == "absent":
            raise absent(f"and {self._library} cannot be loaded")
        return kind, content

    def ask(self, order: object) -> tuple[str, Any]:
        """The kind of reply, and its content. If the process is gone, "crashed" and its status."""
        assert self.process.stdin
        assert self.process.stdout
        try:
            pickle.dump(order, self.process.stdin)
            self.process.stdin.flush()
            kind, content = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            return "crashed", self.process.wait()
        return kind, content


def _end(process: "subprocess.Popen[bytes]", folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked worker inherits this.
        process.kill()
        with suppress(OSError), process:  # That closes its pipes, and waits for it.
            pass
        shutil.rmtree(folder, ignore_errors=True)
