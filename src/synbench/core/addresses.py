"""Telling whether two addresses are those of one instrument."""

import re
import socket
from contextlib import suppress
from pathlib import Path

_PROLOGIX = re.compile(
    r"PRLGX-(?:TCPIP\d*::([^:]+)(?:::(\d{1,5}))?|ASRL\d*::((?:[^:]|:(?!:))+))::([12]?\d|30)::INSTR",
    re.IGNORECASE,
)
_PROLOGIX_PORT = 1234


def behind_prologix(resource: str) -> tuple[str, int] | None:
    """The adapter's own resource, and the instrument's GPIB address."""
    if not (match := _PROLOGIX.fullmatch(resource)):
        return None
    host, port, device, address = match.groups()
    adapter = f"TCPIP::{host}::{port or _PROLOGIX_PORT}::SOCKET"
    if device:
        adapter = f"ASRL{re.sub('(?i)^COM', '', device)}::INSTR"
    return adapter, int(address)


def plain_address(resource: str) -> str:
    """The same for every spelling of one instrument's address, and for a Prologix's whole bus."""
    from pyvisa import rname

    if on_bus := behind_prologix(resource):
        resource = on_bus[0]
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
