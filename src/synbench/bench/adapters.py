"""Instruments that synbench has no driver for: a few functions, under the same guard."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeVar

from synbench.bench.sources import Meter, Source, Switch, Terminal
from synbench.core.capabilities import MeterSetup, SourceSetup
from synbench.core.errors import BenchFault, InstrumentError, SynbenchError
from synbench.core.readings import Accuracy, Range, Reading
from synbench.core.wiring import OTHER_UNIT

T = TypeVar("T")

UNBOUNDED = Range(-math.inf, math.inf, 0.0, Accuracy())
_OVERFLOW = 9e37


@dataclass(frozen=True)
class Adapter:
    """One channel of any instrument. Levels are in volts or amperes, at its terminals.

    A chamber's are in the unit that the bench file names, and it is never sent `set(0)`.
    """

    _: KW_ONLY
    set: Callable[[float], object] | None = None
    get: Callable[[], float] | None = None
    """The level, read back. For an output pin, its reading. Without it a level is unconfirmed."""
    on: Callable[[], object] | None = None
    """Called once, after `set(0)`."""
    off: Callable[[], object] | None = None
    """Called at the end, after `set(0)`."""
    read: Callable[[], float] | None = None
    """The other quantity: the current of a voltage source."""
    close: Callable[[], object] | None = None
    accuracy: tuple[float, float] = (0.001, 0.0)
    """Of `set` and `get`, as (share of the value, offset). The offset also bounds a read-back."""
    read_accuracy: tuple[float, float] = (0.001, 0.0)


class AdaptedChannel:
    """Turns whatever an adapter raises or returns into a logged reading or a `BenchFault`."""

    def __init__(
        self,
        name: str,
        adapter: Callable[[], Adapter],
        level_range: Callable[[], Range],
        log: Callable[[str, str, str], None],
    ) -> None:
        self._name = name
        self._adapter = adapter
        self._level_range = level_range
        self._log = log
        self._level = 0.0

    def terminal(self, unit: str) -> Terminal:
        """Pure: the adapter is first asked for when something is sent."""
        source = Source(
            Switch(self._is_on, function=self._switch_off),
            lambda span: self._level_range(),
            self._start,
            self._set,
            self._setting,
            reads_back=lambda: self._adapter().get is not None,
        )
        sources, other = {unit: source}, OTHER_UNIT[unit]
        meters = {
            unit: Meter(lambda span: UNBOUNDED, self._get),
            other: Meter(lambda span: UNBOUNDED, self._read),
        }

        def learn() -> None:
            adapter = self._adapter()
            if other in meters:
                level_range = replace(UNBOUNDED, accuracy=Accuracy(*adapter.read_accuracy))
                meters[other] = Meter(lambda span: level_range, self._read)
            if adapter.set is None:
                sources.pop(unit, None)
            for key, function in ((unit, adapter.get), (other, adapter.read)):
                if function is None:
                    meters.pop(key, None)

        return Terminal(sources, meters, learn)

    def _start(self, setup: SourceSetup) -> None:
        self._set(0.0)
        if on := self._adapter().on:
            self._call("on()", on)

    def _set(self, level: float) -> None:
        setter = self._adapter().set
        if setter is None:
            raise InstrumentError(f"{self._name} drives a pin, but its adapter has no set. Add it.")
        self._call(f"set({level!r})", lambda: setter(level))
        self._level = level

    def _setting(self) -> float:
        get = self._adapter().get
        return self._measure("get()", get, (0, 0)).value if get else self._level

    def _get(self, setup: MeterSetup) -> Reading:
        return self._measure("get()", self._adapter().get, self._adapter().accuracy)

    def _read(self, setup: MeterSetup) -> Reading:
        return self._measure("read()", self._adapter().read, self._adapter().read_accuracy)

    def _measure(
        self, what: str, function: Callable[[], float] | None, accuracy: tuple[float, float]
    ) -> Reading:
        if function is None:
            raise InstrumentError(f"{self._name} cannot be read: its adapter has no {what}.")
        value = self._call(what, lambda: float(function()))
        self._log(self._name, "<", repr(value))
        if not abs(value) < _OVERFLOW:
            return Reading(math.nan, Accuracy(*accuracy), "overflow")
        return Reading(value, Accuracy(*accuracy))

    def _is_on(self) -> bool:
        """Whether it is away from zero. A meter whose output is off may refuse to tell."""
        try:
            return abs(self._setting()) > self._adapter().accuracy[1] + self._level_range().step
        except BenchFault:
            return False

    def _switch_off(self) -> bool:
        try:
            self._set(0.0)
            at_zero = abs(self._setting()) <= self._adapter().accuracy[1] + self._level_range().step
        except SynbenchError:
            at_zero = False
        try:
            if off := self._adapter().off:
                self._call("off()", off)
        except SynbenchError:
            return False
        return at_zero

    def _call(self, what: str, function: Callable[[], T]) -> T:
        return call_adapter(self._name, what, function, self._log)


def call_adapter(
    name: str, what: str, function: Callable[[], T], log: Callable[[str, str, str], None]
) -> T:
    log(name, ">", what)
    try:
        return function()
    except SynbenchError:
        raise
    except Exception as error:
        raise InstrumentError(
            f"{name}: its adapter's {what} raised {type(error).__name__}: {error}"
        ) from error
