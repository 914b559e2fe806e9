"""The page's server: loopback only, GET only, and no path that names a file."""

import sys
import threading
import warnings
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.util import find_spec
from pathlib import Path
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qsl

from pydantic_core import to_json

from synbench.core.errors import Refused
from synbench.reports.live.answers import Answers

_OUR_NAMES = ("127.0.0.1", "localhost", "[::1]")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class PageServer(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # There it would share a port that is in use.

    def __init__(self, folders: Iterable[str | Path], port: int) -> None:
        self.files = _files()
        self._answers = Answers([_root(folder) for folder in folders])
        self._one_at_a_time = threading.Lock()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except (OSError, OverflowError) as error:
            raise Refused(
                f"port {port} cannot be used ({error}). Choose another --port, or leave it out."
            ) from None
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"

    def serve(self) -> None:
        """For a process that does nothing else, since it silences the warnings of all threads."""
        warnings.simplefilter("ignore")
        # The points are read while the browser is still loading its scripts.
        threading.Thread(target=self.state, args=({},), daemon=True).start()
        self.serve_forever()

    def state(self, asked: dict[str, str]) -> bytes:
        try:
            with self._one_at_a_time:
                answer = self._answers.state(asked)
            return to_json(answer, inf_nan_mode="null", fallback=lambda array: array.tolist())
        except Exception as error:  # A folder may hold anything, and the page must outlive it.
            cause = str(error) if isinstance(error, Refused) else repr(error)
            return to_json({"error": cause.encode(errors="replace").decode()})


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def handle(self) -> None:
        with suppress(ConnectionError):  # The tab was closed.
            super().handle()

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not _is_ours(self.headers.get("Host", "")):
            self._send(HTTPStatus.FORBIDDEN, b"Open this page as localhost or 127.0.0.1.")
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, file.read_bytes(), _TYPES[file.suffix])
        elif path == "/state":
            self._send(HTTPStatus.OK, self.server.state(dict(parse_qsl(query))), "application/json")
        else:
            self._send(HTTPStatus.NOT_FOUND, b"There is no such page.")

    def log_message(self, format: str, *args: object) -> None:
        pass

    def _send(self, status: HTTPStatus, content: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        about = {"Content-Type": f"{kind}; charset=utf-8", "Content-Length": str(len(content))}
        for name, value in (_HEADERS | about).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)


def _is_ours(host: str) -> bool:
    """Another site's name may point at this computer. Any port will do, as ssh may change it."""
    name, _, port = host.rpartition(":")
    return (name if port.isdigit() else host).lower() in _OUR_NAMES


def _root(folder: str | Path) -> Path:
    if not Path(folder).is_dir():
        raise Refused(f"{folder} is not a folder. Name a run, or a folder that has or gets runs.")
    return Path(folder).resolve()


def _files() -> dict[str, Path]:
    bokeh = find_spec("bokeh")
    if not (bokeh and bokeh.origin):
        raise Refused('the live page needs Bokeh. Install it: pip install "synbench[live]"')
    ours, theirs = Path(__file__).with_name("static"), Path(bokeh.origin).parent
    files = [ours / name for name in ("page.js", "plot.js", "page.css")]
    files += [theirs / "server/static/js" / name for name in ("bokeh.min.js", "bokeh-api.min.js")]
    return {"/": ours / "page.html"} | {f"/{file.name}": file for file in files}
