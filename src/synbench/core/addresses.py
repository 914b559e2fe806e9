"""Telling whether two addresses are those of one instrument."""

import socket
from contextlib import suppress
from pathlib import Path


def plain_address(resource: str) -> str:
    """The same for every spelling of one instrument's address."""
    from pyvisa import rname

    with suppress(rname.InvalidResourceName, OSError, UnicodeError):  # An alias stands as it is.
        parsed = rname.parse_resource_name(resource)
        resource = str(parsed)
        if isinstance(parsed, rname.TCPIPSocket | rname.TCPIPInstr):
            host = socket.gethostbyname(parsed.host_address)
            # A served rack has all its instruments on one host, and a gateway a whole bus.
            device = getattr(parsed, "lan_device_name", "")
            behind = (
                getattr(parsed, "port", device)
                if host.startswith("127.")
                else device * ("," in device)
            )
            resource = f"{host} {behind}"
        elif isinstance(parsed, rname.ASRLInstr):
            resource = parsed.board
    if resource.startswith("/"):
        resource = str(Path(resource).resolve())
    return resource.upper()
