"""A perfect source, meter or controller, in place of an instrument that has no simulation."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from synbench.core.spikes import Spikes
from synbench.core.wiring import OTHER_UNIT, Channel
from synbench.sim_backends.board import Board, Drive

_HIGH = 3.3


class StandIn:
    def __init__(self, board: Board, channel: Channel, unit: str) -> None:
        self._board, self._terminal, self._unit = board, board.terminal(channel), unit

    def set(self, level: float) -> None:
        self._board.sync()
        self._terminal.drive(Drive(self._unit, level))

    def off(self) -> None:
        self._board.sync()
        self._terminal.drive(None)

    def get(self) -> float:
        return self._sample(self._unit)

    def read(self) -> float:
        return self._sample(OTHER_UNIT[self._unit])

    def _sample(self, unit: str) -> float:
        self._board.sync()
        recording = self._terminal.record(unit)
        recording.close()
        return recording.latest()


class ControllerStandIn:
    """It has the functions of a `Controller`."""

    def __init__(self, board: Board, name: str) -> None:
        self._board, self._name = board, name

    def functions(self) -> dict[str, Callable[..., Any]]:
        return {name: getattr(self, name) for name in ("write", "read", "events", "set_line")}

    def write(self, bus: str, address: int, word: int) -> None:
        self._board.sync()
        if (logic := self._board.logic) and logic.reaches(logic.chip.buses[bus].pins.values()):
            logic.buses[bus].store(address, word)
        self._board.advance(self._board.now)

    def read(self, bus: str, address: int) -> int:
        return self._board.logic.buses[bus].words.get(address, 0) if self._board.logic else 0

    def set_line(self, number: int, high: bool) -> None:
        self._board.sync()
        self._board.terminal(Channel(self._name, number, "dio")).drive(Drive("V", _HIGH * high))

    def events(self, port: str | None, duration: float, sent: Mapping[str, Spikes]) -> Spikes:
        board, logic, came = self._board, self._board.logic, [Spikes(np.empty(0))]
        assert logic is not None
        board.sync()
        began, ends = board.now, [each.times.max(initial=0) + 1e-6 for each in sent.values()]
        for name, events in sent.items():
            logic.send(name, replace(events, times=began + events.times))
        logic.listeners = {port: came.append} if port else {}
        board.clock.sleep(max([duration, *ends]))
        board.sync()
        logic.listeners = {}
        times = np.concatenate([each.times for each in came]) - began
        return Spikes.at(times, np.concatenate([each.addresses for each in came]))
