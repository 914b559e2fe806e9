"""The network of 100 synapses on one soma: its mask, and the soma's steady mean voltage."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated

from synbench.analysis.hum import fit_hum
from synbench.analysis.repeated import Gauged, mean_of
from synbench.bench.bench import Bench
from synbench.core.errors import BenchFault
from synbench.core.quantities import format_quantity
from synbench.core.readings import Reading
from synbench.core.trains import Burst
from synbench.procedures.careful import settled
from synbench.procedures.depressing.soma_checks import READINGS, soma_level, with_drift
from synbench.procedures.depressing.synapses import CHIP, WIDTH
from synbench.procedures.drives import Drives
from synbench.procedures.metering import meter_train, whole_periods
from synbench.procedures.procedure import Outcome, Procedure
from synbench.procedures.settings import Setting
from synbench.records.step import StepData, StepLog

KINDS = ("depressing", "conventional")
PATTERNS = {"e": 90, "l": 50, "bar": 10}
"""How many inputs each of the paper's patterns makes active."""
SHOWN = {"e": "E", "l": "L", "bar": "bar"}
PAPERS_RATES = (4e3, 7e3, 1e4)
THRESHOLD_AT = (70, 5e3)
"""The paper's threshold is the soma's voltage with so many inputs at that rate."""
NO_THRESHOLD = Outcome(
    "inconclusive",
    message="vsoma does not answer to 70 inputs. Check iin, vsoma and the lines of the mask.",
)

_SYNAPSES = 100
_LEVEL = ("vsoma", "vsoma_error", "gain_error")
_INTEGRATION, _GLANCE = 0.02, 1e-3
_WHOLE_CYCLES = 0.1
"""Of the mains, at 50 Hz and at 60 Hz."""
_HUM_LEFT = 1e-3
"""The share that whole cycles leave, since the mains are that much off their frequency."""
_LOOKS, _AT_REST = 20, 1e-4
_FINE_SPAN = 1.0
_FEWEST_PULSES = 20


class NetworkProcedure(Procedure):
    chip = CHIP
    columns = {
        "kind": "",
        "active": "",
        "rate": "Hz",
        "vsoma": "V",
        "vsoma_error": "V",
        "gain_error": "",
    }

    bias: Annotated[float, Setting("V", "level of vbias", 0), Drives("vbias")] = 0.19622
    settle: Annotated[float, Setting("s", "wait for the soma to settle, or to rest", 0, 10)] = 0.04

    def check_rates(self, bench: Bench, rates: list[float]) -> None:
        network = Network(bench, self)
        network.activate(1)
        bench.pins["mode"].set("high")
        bench.pins["vsoma"].read_voltage()
        for rate in (min(rates), max(rates)):
            bench.pulse_input("iin").send(network.lead(rate))


class Network:
    """With a `log`, making one waits for the soma to rest, and looks for hum on it."""

    def __init__(
        self, bench: Bench, settings: NetworkProcedure, log: StepLog | None = None
    ) -> None:
        self._bench, self._settle, self._log = bench, settings.settle, log
        self._active: int | None = None
        self._hum = 0.0
        bench.pins["vbias"].set(settings.bias)
        if log:
            self._random = log.random()
            self._hum = self._look_for_hum(log.stored().mains)
            log.remember(hum=self._hum)

    def activate(self, count: int) -> None:
        """Give the input to the first `count` synapses. More ones leave the earlier ones set."""
        if self._active is None or count < self._active:
            self._shift("low", _SYNAPSES - count)
            self._active = 0
        self._shift("high", count - self._active)
        self._active = count

    def lead(self, rate: float) -> Burst:
        return Burst(max(math.ceil(self._settle * rate), _FEWEST_PULSES), 1 / rate, WIDTH)

    def connect(self, kind: str, active: int) -> None:
        self.activate(active)
        self._bench.pins["mode"].set("high" if kind == "conventional" else "low")

    def measure(self, kind: str, active: int, rate: float) -> Gauged:
        """One point, which it also stores."""
        assert self._log
        level = self.read(kind, active, rate)
        self._log.add(kind=kind, active=active, rate=rate, **dict(zip(_LEVEL, level, strict=True)))
        return soma_level(*level)

    def return_to_thresholds(self) -> None:
        """Read them again, for the drift."""
        for kind in KINDS:
            self.read(kind, *THRESHOLD_AT, kept_as="again")

    def read(
        self, kind: str, active: int, rate: float, kept_as: str = "thresholds"
    ) -> tuple[float, float, float]:
        """The soma's mean, its standard error and the gain error. The checks' facts are stored."""
        assert self._log
        bench, pin = self._bench, self._bench.pins["vsoma"]
        self.connect(kind, active)
        # A meter that chose its own range would take the null on another one.
        for span in (pin.reach[1] if kind == "conventional" else _FINE_SPAN, None):
            bench.clock.sleep(self._settle)
            read = partial(self._reading, span, rate)
            found = meter_train(bench, "iin", self.lead(rate), read, READINGS, self._settle)
            if not found.overflowed:
                break
        else:
            raise BenchFault(
                f"vsoma is past the meter's limit with {active} {kind} synapses at "
                f"{format_quantity(rate, 'Hz')}. Lower the rate, or the level of iin."
            )
        on, off = mean_of(found.values), mean_of(found.nulls)
        error = math.sqrt(on.variance + off.variance + (_HUM_LEFT * self._hum) ** 2)
        level, facts = (on.value - off.value, error, found.gain), self._log.stored().facts
        moved = found.values[-1] - found.values[0] + found.nulls[0] - found.nulls[-1]
        kept: dict[str, object] = {"moved": [*facts.get("moved", []), (level[0], moved)]}
        if (active, rate) == THRESHOLD_AT:
            kept[kept_as] = {**facts.get(kept_as, {}), kind: level}
        self._log.remember(**kept)
        return level

    def _reading(self, span: float | None, rate: float) -> Reading:
        if not self._hum:
            return self._bench.pins["vsoma"].read_voltage(span, whole_periods(_INTEGRATION, rate))
        # What is left of the pulses' ripple then differs between readings, and so is counted.
        self._bench.clock.sleep(self._random.uniform(0, 1 / rate))
        return self._bench.pins["vsoma"].read_voltage(span, _WHOLE_CYCLES)

    def _look_for_hum(self, mains: Sequence[float]) -> float:
        clock, read = self._bench.clock, self._bench.pins["vsoma"].read_voltage
        settled(self._bench, partial(read, _FINE_SPAN, _WHOLE_CYCLES), _AT_REST)
        times, values = [], []
        for wait in self._random.uniform(0, 1 / min(mains), _LOOKS):
            clock.sleep(wait)
            values.append(read(_FINE_SPAN, _GLANCE).value)
            times.append(clock.now())
        return fit_hum(times, values, mains).amplitude if all(map(math.isfinite, values)) else 0.0

    def _shift(self, bit: str, count: int) -> None:
        pins = self._bench.pins
        self._bench.set({"mask_clock": "low", "mask_data": bit})
        for _ in range(count):
            pins["mask_clock"].set("high")
            pins["mask_clock"].set("low")


def after_threshold(active: int) -> int:
    """An order of patterns from the threshold and back to it. Only fewer inputs cost 100 bits."""
    return (active - THRESHOLD_AT[0]) % _SYNAPSES


def voltages(data: StepData) -> dict[tuple[str, int, float], Gauged]:
    """By kind, active inputs and rate."""
    found = {}
    for row in data.points.to_dict("records"):
        key = row["kind"], int(row["active"]), float(row["rate"])
        level = soma_level(*(row[name] for name in _LEVEL))
        found[key] = with_drift(level, row["kind"], data) if key[1:] == THRESHOLD_AT else level
    return found
