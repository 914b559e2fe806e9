"""The server as a process of its own, which ends when its standard input does."""

import json
import signal
import sys
import threading

from synbench.core.errors import Refused
from synbench.reports.live.server import PageServer

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Interrupting a cell is not meant for us.
    try:
        server = PageServer(sys.argv[2:], int(sys.argv[1]))
    except Refused as error:
        print(json.dumps({"refused": str(error)}), flush=True)
    else:
        print(json.dumps({"url": server.url}), flush=True)
        threading.Thread(target=server.serve, daemon=True).start()
        sys.stdin.read()
