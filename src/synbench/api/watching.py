"""The Python form of `synbench watch`."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Self

from synbench.core.errors import Refused, SynbenchError
from synbench.records.run_folder import RUNS

_SERVERS: set["subprocess.Popen[bytes]"] = set()
"""A page stays up even if nobody keeps its `Watch`."""


class Watch:
    """What `watch` gives. The page is served until `close()`, or until your program ends."""

    def __init__(self, server: "subprocess.Popen[bytes]", url: str) -> None:
        self._server = server
        self.url = url
        """The page's address."""

    def close(self) -> None:
        """Stop serving the page."""
        _stop(self._server)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<watching at {self.url}>" if self._server in _SERVERS else "<watch, closed>"


def watch(*folders: str | Path, port: int = 0) -> Watch:
    """Serve the live page for runs, trays or folders of runs, and return at once.

    By default it shows `runs/`, on a free port. The server is a process of its own, so that it
    does not hold up what your program measures.
    """
    words = [str(port), *map(str, folders or [RUNS])]
    server = subprocess.Popen(
        # With -P, no file of the current folder can stand in for a module.
        [sys.executable, "-P", "-m", "synbench.reports.live", *words],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    _SERVERS.add(server)
    assert server.stdout
    said = json.loads(server.stdout.readline() or "{}")
    if "url" in said:
        return Watch(server, said["url"])
    _stop(server)
    if "refused" in said:
        raise Refused(said["refused"])
    raise SynbenchError("the page's server did not start. Try `synbench watch` in a terminal.")


def _stop(server: "subprocess.Popen[bytes]") -> None:
    with server:
        server.kill()
    _SERVERS.discard(server)
