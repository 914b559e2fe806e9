"""Sending what a real instrument was sent to its simulation, and comparing the replies."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synbench.config.target import Target
from synbench.core.clock import VirtualClock
from synbench.core.errors import Refused
from synbench.core.text import read_text
from synbench.core.version import VERSION
from synbench.core.wiring import InstrumentWiring, Wiring
from synbench.instruments import scpi
from synbench.instruments.registry import DRIVERS
from synbench.records.run_folder import RunFolder
from synbench.sim_backends.options import SimOptions

if TYPE_CHECKING:
    from synbench.sim_backends.rack import Rack

NO_REPLY = "(no reply)"

_LARGEST = 256 * 2**20
_LINE = re.compile(r"^ *(\d+\.\d+) (\S+) ([<>!]) (.*)$", re.MULTILINE)
_BLOCK = re.compile(r"<block of (\d{1,8}) bytes, crc32 \w+>$")
_FIELD = re.compile(r'"[^"]*"|[^,;\t]+')
_READING = re.compile(
    r"\b(READ\?|MEAS\w*[\w:]*\?|FETC\w*[\w:]*\?)|measure\.i?v?\(|nvbuffer|readings", re.I
)
_STATUS = re.compile(r"\*STB\?|\b[AT]ER\?|COND\w*\?|TRIG\w*:STAT\w*\?|NUMACQ\?|\.condition", re.I)
_PATIENCE = 5.0
"""Seconds that a simulation may take longer over a reply."""
_LAG = 0.5
"""Seconds by which it may reach a state later."""
_DIGITS_KEPT = 1e-5
_RIGOL_CODES, _KEYSIGHT_CODES = (0, 16_383), (-32_767, 32_767)


@dataclass(frozen=True)
class Difference:
    instrument: str
    time: float
    command: str
    real: str
    simulated: str


@dataclass
class TranscriptCheck:
    """What `check_transcript` found."""

    compared: dict[str, int] = field(default_factory=dict)
    """By instrument, how many replies were compared."""
    differences: list[Difference] = field(default_factory=list)
    """Each has an `instrument`, a `time`, a `command`, and its `real` and `simulated` reply."""
    left_out: list[str] = field(default_factory=list)
    """Those that spoke, and have no simulation."""

    def summary(self) -> dict[str, Any]:
        """What `synbench transcript --json` prints."""
        return {"status": "fail" if self.differences else "pass", **asdict(self)}

    def __str__(self) -> str:
        lines = []
        for name, count in self.compared.items():
            own = [each for each in self.differences if each.instrument == name]
            lines.append(f"{name}: {len(own)} of {count} replies differ from the simulation's.")
            first = {(each.command, each.real, each.simulated): each for each in reversed(own)}
            for each in sorted(first.values(), key=lambda each: each.time):
                lines.append(f"  at {each.time:.3f} s: {each.command}")
                lines += [f"    real:      {each.real}", f"    simulated: {each.simulated}"]
        return "\n".join(lines + [f"{name} has no simulation." for name in self.left_out])


@dataclass
class _Exchange:
    instrument: str
    time: float
    command: str
    """Empty for a device clear."""
    reply: str = NO_REPLY
    took: float = 0.0


def check_transcript(path: str | Path) -> TranscriptCheck:
    """Replay a transcript of `check --conformance`, or a run's `traffic.log`, on the simulations.

    It opens no instrument. A log in its run's folder is replayed with that run's chip attached.
    """
    path = Path(path) / "traffic.log" if Path(path).is_dir() else Path(path)
    text, target = read_text(path, _LARGEST), None
    if path.name == "traffic.log" and (path.parent / "run.json").exists():
        target = Target.from_record(RunFolder.peek(path.parent).record).simulated()
    found = compare(text, target=target)
    if not found.compared:
        raise Refused(
            f"{path}: no instrument that has a simulation answers '*IDN?' in it. Give a run's "
            "traffic.log, or the file that `check --conformance` wrote."
        )
    return found


def compare(
    text: str, drivers: Mapping[str, str] = {}, target: Target | None = None
) -> TranscriptCheck:
    """Instruments that `drivers` does not name are known by their identity."""
    from synbench.sim_backends.rack import Rack

    exchanges, clock = _exchanges(text), VirtualClock()
    if target:
        rack = target.rack(clock)
    else:
        kinds = {**dict(_drivers(exchanges)), **drivers}
        wirings = {name: InstrumentWiring(driver, name) for name, driver in kinds.items()}
        rack = Rack(Wiring("mosfet", "", wirings, {}), clock, SimOptions())  # Wired to no pin.
    answered = dict.fromkeys(each.instrument for each in exchanges if each.reply != NO_REPLY)
    found = TranscriptCheck(left_out=[name for name in answered if name not in rack.instruments])
    known = [each for each in exchanges if each.instrument in answered.keys() & rack.instruments]
    with closing(rack):
        player = _Player(rack)
        for _, repeats in groupby(known, lambda each: (each.instrument, each.command)):
            player.play(list(repeats), found)
    return found


def report(text: str, found: TranscriptCheck) -> str:
    """The differences, and under them the whole transcript."""
    head = f"The conformance suite of synbench {VERSION}, with nothing attached.\n{found}"
    return "".join(f"# {line}\n" for line in head.splitlines()) + text


class _Player:
    """Keeps the transcript's pauses, on a virtual clock."""

    def __init__(self, rack: "Rack") -> None:
        self._board, self._clock = rack.board, rack.clock
        self._links = {name: rack.connect(name) for name in rack.instruments}
        self._last = 0.0
        """The transcript's time at the end of the last exchange."""

    def play(self, repeats: list[_Exchange], found: TranscriptCheck) -> None:
        """Of a status that is polled, only the outcome counts, and not the moment of its change."""
        pairs = [(each, self._send(each)) for each in repeats]
        last = repeats[-1]
        if _STATUS.search(last.command) and _only_asks(last.command):
            replies = [reply for _, reply in pairs]
            if not any(_agree(last, reply) for reply in replies):
                replies.append(self._send(replace(last, time=self._last + _LAG)))
                self._last = last.time + last.took
            pairs = [(last, next((r for r in replies if _agree(last, r)), replies[-1]))]
        for real, reply in pairs:
            name = real.instrument
            if (real.reply, reply) != (NO_REPLY, NO_REPLY):
                found.compared[name] = found.compared.get(name, 0) + 1
            if not _agree(real, reply):
                difference = Difference(name, real.time, real.command, real.reply, reply)
                found.differences.append(difference)

    def _send(self, real: _Exchange) -> str:
        self._wait(real.time - self._last)
        link, began = self._links[real.instrument], self._clock.now()
        link.read()
        if real.command:
            link.write(_message(real.command))
        else:
            link.clear()
        deadline = began + real.took + _PATIENCE * (real.reply != NO_REPLY)
        while link.has_work and self._clock.now() < deadline:
            self._wait(max(min(self._board.next_event(), deadline) - self._clock.now(), 1e-6))
        self._wait(began + real.took - self._clock.now())
        self._last = real.time + real.took
        return _as_logged(link.read())

    def _wait(self, seconds: float) -> None:
        self._clock.sleep(seconds)
        self._board.sync()


def _exchanges(text: str) -> list[_Exchange]:
    """Of several replies the last counts, since the link skips stale ones."""
    exchanges: list[_Exchange] = []
    latest: dict[str, _Exchange] = {}
    for time, name, direction, said in _LINE.findall(text):
        if direction == ">" or (direction, said) == ("!", "clearing the link"):
            latest[name] = _Exchange(name, float(time), said if direction == ">" else "")
            exchanges.append(latest[name])
        elif direction == "<" and name in latest:
            latest[name].reply, latest[name].took = said, float(time) - latest[name].time
    return exchanges


def _drivers(exchanges: list[_Exchange]) -> Iterator[tuple[str, str]]:
    for name, identity in {(e.instrument, e.reply) for e in exchanges if e.command == "*IDN?"}:
        for driver in DRIVERS:
            if re.search(DRIVERS[driver].identity, identity, re.IGNORECASE):
                yield name, driver


def _message(command: str) -> bytes:
    """The log keeps only a pattern's length. One pulse stands in, for a scope to trigger on."""
    data = _BLOCK.sub("", command).encode("ascii", "replace")
    if block := _BLOCK.search(command):
        codes = _RIGOL_CODES if "DAC16" in command else _KEYSIGHT_CODES
        low, high = (code.to_bytes(2, "little", signed=True) for code in codes)
        size = int(block[1])
        pattern = low + high * (size // 4) + low * (size // 2)
        data += f"#{len(str(size))}{size}".encode() + pattern[:size]
    return data + b"\n"


def _as_logged(reply: bytes) -> str:
    if re.match(rb"#[1-9]", reply):
        return f"<block of {int(reply[2 : 2 + int(reply[1:2])])} bytes>"
    lines = reply.decode("latin-1").strip().splitlines()
    return lines[-1].replace("\t", "\\t") if lines else NO_REPLY


def _only_asks(command: str) -> bool:
    return command.startswith("print(") or all("?" in unit for unit in command.split(";"))


def _agree(real: _Exchange, simulated: str) -> bool:
    reply = _BLOCK.sub(r"<block of \1 bytes>", real.reply)
    if reply == simulated or NO_REPLY in (reply, simulated):
        return reply == simulated
    if real.command == "*IDN?":  # The serial number and the firmware are each unit's own.
        return reply.upper().split(",")[:2] == simulated.upper().split(",")[:2]
    queries = [unit for unit in real.command.split(";") if "?" in unit]
    answers = reply.split(";"), simulated.split(";")
    if len(queries) == len(answers[0]) == len(answers[1]):
        return all(map(_same_answer, queries, *answers))
    return _same_answer(real.command, reply, simulated)


def _same_answer(query: str, real: str, simulated: str) -> bool:
    ours, theirs = (_FIELD.findall(each.replace("\\t", "\t")) for each in (real, simulated))
    is_reading = bool(_READING.search(query))
    return len(ours) == len(theirs) and all(
        _same_field(one.strip(), other.strip(), is_reading)
        for one, other in zip(ours, theirs, strict=True)
    )


def _same_field(real: str, simulated: str, is_reading: bool) -> bool:
    """Numbers count by their value, and readings only by whether they overflow."""
    try:
        one, other = scpi.measured(real), scpi.measured(simulated)
    except ValueError:
        return real == simulated
    if math.isnan(one) or math.isnan(other):
        return math.isnan(one) and math.isnan(other)
    return is_reading or math.isclose(one, other, rel_tol=_DIGITS_KEPT)
