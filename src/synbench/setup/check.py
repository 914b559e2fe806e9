"""Is a bench ready? Its instruments are asked, and nothing is powered."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from synbench.bench.bench import Bench
from synbench.bench.instrument_set import InstrumentSet
from synbench.bench.interrupts import signals_raise
from synbench.bench.lock import owning
from synbench.bench.verify import unverified
from synbench.chips.chip import PinSpec
from synbench.config.target import Target
from synbench.core.capabilities import DigitalPort, Output
from synbench.core.errors import Refused, SynbenchError
from synbench.core.inputs import noting_inputs
from synbench.core.wiring import Channel, PinWiring
from synbench.instruments.conformance import run_conformance
from synbench.instruments.registry import DRIVERS
from synbench.records.exports import check_output, write_export
from synbench.run import prompts
from synbench.run.connection import Access
from synbench.setup import transcripts
from synbench.setup.pin_needs import Finding, pin_findings

_NOTHING_ATTACHED = (
    "The conformance suite switches outputs on, and takes digital lines to 5 V. "
    "Take the chip out, and disconnect everything from the instruments' terminals."
)


@dataclass
class Checkup:
    """What `check_bench` found."""

    simulated: bool
    places: dict[str, str]
    """Each instrument's address, and each pin's channel."""
    identities: dict[str, str] = field(default_factory=dict)
    """Of the instruments that answered."""
    findings: list[Finding] = field(default_factory=list)
    """Each has a `subject`, a `check`, a `status` (pass, warn or fail), a `detail` and a `fix`."""
    unverified: dict[str, list[str]] = field(default_factory=dict)
    """By pin or instrument, the entries of a ready bench's file that nothing tests."""
    transcript: Path | None = None
    """The file that the conformance suite wrote."""

    @property
    def ready(self) -> bool:
        """Whether no check failed."""
        return all(finding.status != "fail" for finding in self.findings)

    def summary(self) -> dict[str, Any]:
        """What `synbench check --json` prints."""
        return {
            "status": "pass" if self.ready else "fail",
            "simulated": self.simulated,
            "instruments": self.identities,
            "findings": [asdict(finding) for finding in self.findings],
            "unverified": self.unverified,
            "transcript": self.transcript and str(self.transcript),
        }


@noting_inputs()
def check_bench(
    bench: str | Path,
    *,
    conformance: bool = False,
    dry_run: bool = False,
    transcript: str | Path | None = None,
) -> Checkup:
    """Ask who answers, and whether each instrument can serve its pin. Powers nothing.

    It gives every failure at once, where opening the bench stops at the first. `conformance` tests
    the instruments themselves instead: outputs go on, so nothing may be attached. Their replies
    are compared with their simulations', and `transcript` names a file for that comparison.
    """
    if transcript and not conformance:
        raise Refused("only the conformance suite has a transcript. Add --conformance.")
    target = Target.resolve(bench, dry_run=dry_run)
    wiring = target.wiring
    places = {name: str(wire.channel or "the board") for name, wire in wiring.pins.items()}
    places |= {name: entry.resource for name, entry in wiring.instruments.items()}
    checkup = Checkup(target.options is not None or wiring.simulated, places)
    if transcript:
        check_output(Path(transcript))
    if conformance:
        _check_conformance(target, checkup, Path(transcript) if transcript else None)
    else:
        _check_wiring(target, checkup)
    return checkup


def _check_wiring(target: Target, checkup: Checkup) -> None:
    wiring = target.wiring
    with _access(target, target, checkup) as (instruments, access, is_ours):
        backend = access.backend
        for name in _used(target) if is_ours else ():
            checkup.findings += _identify(name, instruments, checkup)
        models = {name: driver.model for name, driver in instruments.drivers.items()}
        for name, wire in wiring.pins.items():
            checkup.findings += pin_findings(target.chip, name, wiring, backend, models)
            if wire.channel and wire.channel.instrument in checkup.identities:
                checkup.findings += _found_on(target.chip.pins[name], wire, instruments)
        checkup.findings += _pull_ups(target)
        if checkup.ready:
            try:  # The rules between pins.
                checkup.unverified = unverified(Bench(target.chip, wiring, backend, {}).pins)
                checkup.unverified |= {name: ["resource"] for name in _look_alikes(target)}
            except Refused as error:
                checkup.findings.append(Finding.failure(wiring.chip, "power-up", error))


def _check_conformance(target: Target, checkup: Checkup, file: Path | None) -> None:
    """Run the drivers' conformance suite. A simulated rack is taken off its board for it."""
    bare = replace(target, wiring=replace(target.wiring, pins={}))
    with _access(target, bare, checkup) as (instruments, access, is_ours), signals_raise():
        if not is_ours:
            return
        if target.options is None:
            prompts.ask(_NOTHING_ATTACHED)
        for name in _used(target):
            if name in instruments.drivers:
                checkup.findings += _conformance(name, instruments, checkup)
            else:
                detail = "the suite is for drivers, and leaves it out"
                checkup.findings.append(Finding(name, "conformance", "warn", detail))
    # A simulation is not compared with itself, unless its transcript is asked for.
    if checkup.identities and (file or target.options is None):
        drivers = {name: driver.name for name, driver in instruments.drivers.items()}
        _compare(access.traffic.unwritten(), drivers, checkup, file)


def _compare(traffic: str, drivers: dict[str, str], checkup: Checkup, file: Path | None) -> None:
    found = transcripts.compare(traffic, drivers)
    for name, count in found.compared.items():
        if differing := sum(each.instrument == name for each in found.differences):
            detail = f"{differing} of {count} replies differ from its simulation's"
            fix = "Attach the transcript to a report, so that the simulation can be corrected."
            checkup.findings.append(Finding(name, "simulation", "warn", detail, fix))
    if file:
        try:
            write_export(file, transcripts.report(traffic, found).encode())
            checkup.transcript = file
        except Refused as error:  # The suite's findings are worth more than the file.
            failure = Finding.failure("bench", "transcript", error)
            checkup.findings.append(replace(failure, status="warn"))


@contextmanager
def _access(
    target: Target, racked: Target, checkup: Checkup
) -> Iterator[tuple[InstrumentSet, Access, bool]]:
    """Also tells whether the instruments may be spoken to, since a run may have them."""
    with ExitStack() as held:
        access = Access(racked)
        held.callback(access.close)
        instruments, is_ours = InstrumentSet(target.wiring, access.backend), True
        if access.rack is None:
            try:
                held.enter_context(owning(instruments.claims()))
            except Refused as error:
                checkup.findings.append(Finding.failure("bench", "free", error))
                is_ours = False
        held.callback(instruments.close)
        yield instruments, access, is_ours


def _used(target: Target) -> list[str]:
    """The instruments that are in use. A simulation reaches only those that have a driver."""
    entries, used = target.wiring.instruments, {c.instrument for c in target.wiring.channels}
    reached = [
        name for name in entries if target.options is None or entries[name].driver in DRIVERS
    ]
    return [name for name in reached if name in used]


def _look_alikes(target: Target) -> list[str]:
    """The instruments that could swap addresses unnoticed: of one kind, and with no `serial`."""
    entries = {name: target.wiring.instruments[name] for name in _used(target)}
    kinds = [each.driver for each in entries.values() if each.resource and not each.serial]
    return [n for n, each in entries.items() if not each.serial and kinds.count(each.driver) > 1]


def _identify(name: str, instruments: InstrumentSet, checkup: Checkup) -> list[Finding]:
    try:
        checkup.identities[name] = instruments.connect_one(name)
    except SynbenchError as error:
        return [Finding.failure(name, "identity", error)]
    return [Finding(name, "identity", "pass", checkup.identities[name])]


def _found_on(spec: PinSpec, wire: PinWiring, instruments: InstrumentSet) -> list[Finding]:
    name = spec.name
    assert wire.channel is not None
    if spec.kind == "output" and wire.channel.instrument not in instruments.drivers:
        return []  # An adapter's reading is no level.
    try:
        if not _is_on(wire.channel, wire.instrument_unit, instruments):
            return []
    except Refused:  # The pin's own findings tell of it.
        return []
    except SynbenchError as error:
        return [Finding.failure(name, "off", error)]
    fix = "Run `synbench off` with this bench file, before a die goes in or out."
    return [Finding(name, "off", "fail", f"{wire.channel} is on", fix)]


def _is_on(channel: Channel, unit: str, instruments: InstrumentSet) -> bool:
    driver = instruments.drivers.get(channel.instrument)
    if channel.port:
        return isinstance(driver, DigitalPort) and driver.line(channel.number).is_on()
    if driver:
        output = driver.channel(channel.number)
        return isinstance(output, Output) and output.is_on()
    return instruments.terminal(channel, unit).sources[unit].switch.is_on()


def _pull_ups(target: Target) -> list[Finding]:
    """Of an instrument's digital port. A controller's lines are pulled down."""
    channels = (wire.channel for wire in target.wiring.pins.values())
    detail = "after power-up its digital lines are pulled up to 5 V, until they are set"
    fix = "Run `synbench off` with this bench file before a die goes in."
    ports = dict.fromkeys(channel.instrument for channel in channels if channel and channel.port)
    kinds = {name: DRIVERS.get(target.wiring.instruments[name].driver) for name in ports}
    pulled_up = (name for name, kind in kinds.items() if kind and kind.channels)
    return [Finding(name, "pull-ups", "warn", detail, fix) for name in pulled_up]


def _conformance(name: str, instruments: InstrumentSet, checkup: Checkup) -> Iterator[Finding]:
    for found in run_conformance(instruments.drivers[name]):
        subject = str(Channel(name, found.channel, found.port)) if found.channel else name
        if found.passed:
            if not found.channel:
                checkup.identities[name] = found.detail
            yield Finding(subject, found.check, "pass", found.detail)
        elif found.channel:
            fix = "Check that nothing is attached. If so, keep chips off this channel."
            yield Finding(subject, found.check, "fail", found.detail, fix)
        else:
            yield Finding.failure(name, found.check, found.detail)
