"""What the shipped models have in common: hidden parameters, mismatch and damage."""

import zlib
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from synbench.core.errors import unknown
from synbench.sim_backends.chip_model import ChipModel, Response, Stimulus
from synbench.sim_backends.models.damage import Limit
from synbench.sim_backends.parameter import Parameter as Parameter
from synbench.sim_backends.parameter import require_possible

SILENCE = Response()


class Die(ChipModel):
    """Works out the biases only when a level changes, because most spans change nothing."""

    hidden: ClassVar[Mapping[str, Parameter]]
    limits: ClassVar[Mapping[str, Limit]]

    def __init_subclass__(cls) -> None:
        cls.parameters = {name: parameter.unit for name, parameter in cls.hidden.items()}
        sizes = {name: each.lab for name, each in cls.hidden.items() if each.lab is not None}
        cls.lab = {**cls.lab, **sizes, **vars(cls).get("lab", {})}

    def __init__(
        self, die: int | None, overrides: Mapping[str, float], noise: np.random.Generator
    ) -> None:
        self.values = {name: parameter.nominal for name, parameter in self.hidden.items()}
        self._lot = np.random.default_rng([zlib.crc32(self.name.encode()), die or 0])
        if die is not None:
            self.values |= self._draw(self._lot)
        for name, value in overrides.items():
            self._check_override(name, value)
            self.values[name] = value
        self._noise = noise
        self._follows_room = "temperature" not in overrides
        self.temperature = overrides.get("temperature", 300.0)
        """In kelvin: the room's, unless the model has that key and it was given."""
        self._levels: Mapping[str, float] | None = None
        self._fatal_times: dict[str, float] = {}

    @abstractmethod
    def _draw(self, lot: np.random.Generator) -> dict[str, float]:
        """The parameters in which a numbered die differs from the nominal one."""

    @abstractmethod
    def _rebias(self, levels: Mapping[str, float], now: float) -> None:
        """Some level, or the temperature, has changed. A pin that nothing drives is at 0."""

    @abstractmethod
    def _run(self, stimulus: Stimulus) -> Response: ...

    def advance(self, stimulus: Stimulus) -> Response:
        if self.damage is not None:
            return SILENCE
        changed = stimulus.levels != self._levels
        if self._follows_room and stimulus.temperature != self.temperature:
            changed, self.temperature = True, stimulus.temperature
        if changed or stimulus.pulses or self._fatal_times:
            self.damage = self._harm(stimulus, changed)
            if self.damage is not None:
                return SILENCE
        if changed:
            self._levels = dict(stimulus.levels)
            self._rebias(defaultdict(float, stimulus.levels), stimulus.start)
        return self._run(stimulus)

    def _harm(self, stimulus: Stimulus, changed: bool) -> str | None:
        supply = stimulus.levels.get(self.supply, 0.0)
        for pin, limit in self.limits.items() if changed else ():
            level = stimulus.levels.get(pin, 0.0)
            if reason := limit.breach(pin, level, supply):
                return reason
            if (seconds := limit.endurance(level)) is None:
                self._fatal_times.pop(pin, None)
            else:
                self._fatal_times.setdefault(pin, stimulus.start + seconds)
        for pin, pulses in stimulus.pulses.items():
            if len(pulses.rises) and (reason := self.limits[pin].breach(pin, pulses.peak, supply)):
                return reason
        for pin, time in self._fatal_times.items():
            if stimulus.stop > time:
                return self.limits[pin].overstay(pin)
        return None

    def _check_override(self, name: str, value: float) -> None:
        if name not in self.hidden:
            raise unknown("parameter", name, self.hidden, self.name)
        require_possible(name, value, self.hidden[name])
