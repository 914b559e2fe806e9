"""The network of 100 synapses on one soma: its mask, and the soma's steady mean voltage."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

from synbench.analysis.intervals import Mean
from synbench.analysis.repeated import Gauged, mean_of
from synbench.bench.bench import Bench
from synbench.core.errors import BenchFault
from synbench.core.quantities import format_quantity
from synbench.core.trains import Burst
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
THRESHOLD_AT = (70, 5e3)
"""The paper's threshold is the soma's voltage with so many inputs at that rate."""
NO_THRESHOLD = Outcome(
    "inconclusive",
    message="vsoma does not answer to 70 inputs. Check iin, vsoma and the lines of the mask.",
)

_SYNAPSES = 100
_READINGS = 3
_INTEGRATION = 0.02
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
    def __init__(self, bench: Bench, settings: NetworkProcedure) -> None:
        self._bench, self._settle = bench, settings.settle
        self._active: int | None = None
        bench.pins["vbias"].set(settings.bias)

    def activate(self, count: int) -> None:
        """Give the input to the first `count` synapses. More ones leave the earlier ones set."""
        if self._active is None or count < self._active:
            self._shift("low", _SYNAPSES - count)
            self._active = 0
        self._shift("high", count - self._active)
        self._active = count

    def lead(self, rate: float) -> Burst:
        return Burst(max(math.ceil(self._settle * rate), _FEWEST_PULSES), 1 / rate, WIDTH)

    def measure(self, log: StepLog, kind: str, active: int, rate: float) -> Gauged:
        """One point, which it also stores."""
        bench, seconds = self._bench, whole_periods(_INTEGRATION, rate)
        self.activate(active)
        bench.pins["mode"].set("high" if kind == "conventional" else "low")
        for span in (None,) if kind == "conventional" else (_FINE_SPAN, None):
            bench.clock.sleep(self._settle)
            read = partial(bench.pins["vsoma"].read_voltage, span, seconds)
            found = meter_train(bench, "iin", self.lead(rate), read, _READINGS, self._settle)
            if not found.overflowed:
                break
        else:
            raise BenchFault(
                f"vsoma is past the meter's limit with {active} {kind} synapses at "
                f"{format_quantity(rate, 'Hz')}. Lower the rate, or the level of iin."
            )
        on, off = mean_of(found.values), mean_of(found.nulls)
        point = {
            "vsoma": on.value - off.value,
            "vsoma_error": math.sqrt(on.variance + off.variance),
            "gain_error": found.gain,
        }
        log.add(kind=kind, active=active, rate=rate, **point)
        return _gauged(point)

    def _shift(self, bit: str, count: int) -> None:
        pins = self._bench.pins
        self._bench.set({"mask_clock": "low", "mask_data": bit})
        for _ in range(count):
            pins["mask_clock"].set("high")
            pins["mask_clock"].set("low")


def voltages(data: StepData) -> dict[tuple[str, int, float], Gauged]:
    """By kind, active inputs and rate."""
    rows = data.points.to_dict("records")
    return {(row["kind"], int(row["active"]), float(row["rate"])): _gauged(row) for row in rows}


def _gauged(point: Mapping[Any, Any]) -> Gauged:
    mean = Mean(point["vsoma"], point["vsoma_error"] ** 2, 2 * (_READINGS - 1))
    return Gauged(mean, point["gain_error"])
