"""What a die that has never been powered needs of its pins: diode tests and tight limits."""

from dataclasses import replace

from synbench.bench.bench import Bench
from synbench.bench.level_pin import LevelPin
from synbench.bench.pin import Pin
from synbench.bench.simple_pins import FixedPin, MeterPin
from synbench.bench.sources import Terminal
from synbench.bench.verify import DIODE_COMPLIANCE
from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import Refused
from synbench.core.readings import Reading
from synbench.core.wiring import OTHER_UNIT


def can_test_diode(bench: Bench, name: str) -> bool:
    return _smu_of(bench, name) is not None


def diode_drop(bench: Bench, name: str, sign: int) -> Reading:
    """The pin's voltage at its `continuity` current, out of the pad (-1) or into it (+1)."""
    pin, smu = bench.pins[name], _smu_of(bench, name)
    if smu is None or pin.spec.continuity is None:
        pin._cannot("has no diode test. That takes an SMU, and a continuity current from the chip")
    require_rest(bench)
    amps, source = pin.spec.continuity, smu.sources["A"]
    with pin._supervisor.acting():
        source.start(SourceSetup(amps, DIODE_COMPLIANCE, amps))
        source.set(sign * amps)
        pin._supervisor.clock.sleep(pin._wire.settle + 0.01)  # The cable has to charge.
        reading = smu.meters["V"].read(MeterSetup(DIODE_COMPLIANCE))
        pin._switch_on()
    return replace(reading, accuracy=pin._stated(reading.accuracy, 1.0))


def require_rest(bench: Bench) -> None:
    for name, level in bench.levels.items():
        if level and name in bench.pins and not isinstance(bench.pins[name], FixedPin):
            raise Refused(
                f"it starts with every pin at zero, and {name} is not. Use synbench bringup."
            )


def keep_buses_idle(bench: Bench) -> None:
    """For the rest of the run, no bus or event port comes up with the rails."""
    bench._supervisor.keeps_buses_idle = True


def reads_load(pin: Pin) -> bool:
    """Whether its instrument sees what the chip takes: the current at a voltage, or the reverse."""
    return isinstance(pin, LevelPin) and pin._direct and OTHER_UNIT[pin.spec.unit] in pin._meters


def flags_overload(pin: Pin) -> bool:
    """A driver tells when it is at its limit. An adapter just reads whatever that limit is."""
    return isinstance(pin, LevelPin) and pin._source.switch.commands is not None


def most_load(pin: Pin) -> float:
    assert isinstance(pin, LevelPin)
    return pin._setup.compliance


def load_doubt(pin: Pin, value: float) -> float:
    """The data sheet's error in such a reading, whatever share of it intervals allow for."""
    assert isinstance(pin, LevelPin)
    span = min(pin._wire.read_range or pin._setup.compliance, pin._setup.compliance)
    return pin._meters[OTHER_UNIT[pin.spec.unit]].range_for(span).accuracy.bound(value)


def limit_current(pin: Pin, amps: float) -> None:
    """Lower a voltage pin's compliance, from the next power-up on. It is never raised."""
    if isinstance(pin, LevelPin) and pin._direct and pin.spec.unit == "V":
        pin._setup = replace(pin._setup, compliance=min(amps, pin._setup.compliance))


def _smu_of(bench: Bench, name: str) -> Terminal | None:
    pin = bench.pins[name]
    wire, is_direct = (
        pin._wire,
        pin._wire.scale == 1 and pin._wire.unit == pin._wire.instrument_unit,
    )
    if not (isinstance(pin, LevelPin | MeterPin) and wire.channel and is_direct):
        return None
    terminal = bench._instruments.terminal(wire.channel, wire.instrument_unit)
    is_smu = len(terminal.sources) == len(terminal.meters) == len(OTHER_UNIT)
    return terminal if is_smu and pin.spec.continuity and not pin.spec.floating else None
