"""The die's temperature: a chamber or a hot plate that sets it, and a thermometer that logs it."""

import math
from collections.abc import Callable
from contextlib import suppress

from synbench.bench.adapters import Adapter, call_adapter
from synbench.bench.control import Control, Given
from synbench.bench.instrument_set import InstrumentSet
from synbench.bench.supervisor import Supervisor, WatchfulClock
from synbench.core.errors import BenchFault, InstrumentError, SynbenchError
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_temperature
from synbench.core.readings import Accuracy, Reading
from synbench.core.wiring import TEMPERATURE, Channel, TemperatureWiring

_POLL = 2.0
_ROOM = (273.15, 323.15)
"""A die may be found anywhere in here, whatever limits the chamber has."""


class Temperature(Control):
    """In kelvin. The chamber gets the levels that were asked for, each once, and no other."""

    def __init__(
        self,
        wire: TemperatureWiring,
        supervisor: Supervisor,
        instruments: InstrumentSet,
        log: Callable[[str, str, str], None],
    ) -> None:
        super().__init__(TEMPERATURE, "K", supervisor)
        self._wire, self._instruments, self._log = wire, instruments, log
        self._sent: float | None = None
        self._is_settled = False
        self._seen: list[Reading] = []
        self._earlier: Estimate | None = None
        supervisor.audits.append(self._note)

    def accuracy(self, level: float) -> Accuracy:
        return Accuracy(0.0, self._wire.tolerance)

    def read(self, unit: str = "K", span: Given = None, integration: Given = None) -> Reading:
        """By the thermometer, or else by the chamber's own sensor."""
        if unit != self.unit:
            return super().read(unit)
        if self._supervisor.state == "checking":
            return Reading(math.nan, Accuracy())
        with self._supervisor.acting():
            return self._sensed(self._wire.thermometer, self._wire.channel) or Reading(
                math.nan if self._sent is None else self._sent, self.accuracy(0.0)
            )

    def begin_log(self, earlier: Estimate | None = None) -> None:
        """`earlier` is what was logged for the same step, before it was interrupted."""
        self._seen, self._earlier = [], earlier

    def logged(self) -> Estimate | None:
        """The mean since `begin_log`. Its interval spans every reading, with its accuracy."""
        self._seen.append(self.read())
        seen = [each for each in self._seen if math.isfinite(each.value)]
        if not seen:
            return None
        values, slack = [each.value for each in seen], max(each.accuracy.offset for each in seen)
        low, high = min(values) - slack, max(values) + slack
        if earlier := self._earlier:
            low, high = min(low, earlier.low), max(high, earlier.high)
        return Estimate(sum(values) / len(values), low, high, "K")

    def switch_off(self) -> bool:
        """Calls the adapter's `off`, if this run set a level. Tells whether that worked."""
        sent, self._sent, self._is_settled = self._sent, None, False
        self._supervisor.guard.levels.pop(self.name, None)
        with suppress(SynbenchError):
            if sent is not None and (off := self._chamber().off):
                self._call("off()", off)
            return True
        return False

    def _check_level(self, level: float) -> None:
        if self._wire.channel is None:
            self._cannot("has only a thermometer. Give its chamber as channel in the bench file")

    def _apply(self, level: float) -> None:
        if level == self._sent:
            return
        chamber, in_its_unit = self._chamber(), round(level - self._wire.zero, 9)
        if (setter := chamber.set) is None:
            raise InstrumentError(f"{self._wire.channel} is a chamber with no set. Add it.")
        is_first = self._sent is None
        if is_first:  # An adapter that speaks another unit is found out before it is sent a level.
            self._sensed(self._wire.channel, self._wire.thermometer)
        self._sent, self._is_settled = level, False
        self._call(f"set({in_its_unit!r})", lambda: setter(in_its_unit))
        if is_first and chamber.on:
            self._call("on()", chamber.on)

    def _settle(self) -> None:
        """Until it has stayed within its tolerance for the whole soak."""
        wire, clock = self._wire, WatchfulClock(self._supervisor)
        began = strayed = clock.now()
        while not self._is_settled:
            reading = self._sensed(wire.channel, wire.thermometer)
            if reading and abs(reading.value - self.level) > wire.tolerance:
                if clock.now() - began > wire.timeout:
                    raise BenchFault(
                        f"temperature is set to {format_temperature(self.level)}, but reads "
                        f"{format_temperature(reading.value)} after {wire.timeout:g} s. Check the "
                        "chamber, or raise the timeout or the tolerance in the bench file."
                    )
                clock.sleep(_POLL)
                strayed = clock.now()
            elif (left := strayed + wire.soak - clock.now()) > 1e-6:
                clock.sleep(min(left, _POLL))
            else:
                self._is_settled = True

    def _note(self) -> None:
        if reading := self._sensed(self._wire.thermometer, self._wire.channel):
            self._seen.append(reading)

    def _sensed(self, *channels: Channel | None) -> Reading | None:
        """By the first of them that has a sensor."""
        for channel in filter(None, channels):
            if (adapter := self._instruments.adapter(channel)).get:
                return self._reading(channel, adapter)
        return None

    def _reading(self, channel: Channel, adapter: Adapter) -> Reading:
        wire, get = self._wire, adapter.get
        assert get is not None
        value = call_adapter(str(channel), "get()", lambda: float(get()), self._log)
        self._log(str(channel), "<", repr(value))
        low, high = min(wire.min, _ROOM[0]), max(wire.max or 0.0, _ROOM[1])
        is_known = wire.channel is not None
        slack, kelvin = Accuracy(*adapter.accuracy).bound(value), value + wire.zero
        margin = wire.tolerance + slack
        if not (low - margin <= kelvin <= high + margin if is_known else 0 < kelvin < 1000):
            raise BenchFault(
                f"temperature (on {channel}) reads {format_temperature(kelvin)}, which is outside "
                f"its limits. Check the sensor, and that its adapter speaks {wire.unit}."
            )
        return Reading(kelvin, Accuracy(0.0, slack))

    def _chamber(self) -> Adapter:
        assert self._wire.channel is not None
        return self._instruments.adapter(self._wire.channel)

    def _call(self, what: str, function: Callable[[], object]) -> None:
        call_adapter(str(self._wire.channel), what, function, self._log)
