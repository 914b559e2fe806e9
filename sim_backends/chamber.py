"""A chamber round the board and a thermometer on the die, in place of the lab's own."""

import math

from synbench.sim_backends.board import Board
from synbench.sim_backends.surroundings import Room

_LAG = 60.0
"""Seconds for the die to go all but 1/e of the way to a new temperature. It is assumed."""
_STEP, _SETTLED_AFTER = 2.0, 15 * _LAG


class Chamber:
    """It speaks as the bench file says that the real one does: `zero` is its zero in kelvin."""

    def __init__(self, board: Board, zero: float) -> None:
        self._board, self._zero = board, zero

    def set(self, level: float) -> None:
        start = self.get() + self._zero
        self._board.surroundings.room = _ChamberAir(start, level + self._zero, self._board.now)

    def get(self) -> float:
        self._board.sync()
        return self._board.surroundings.room.temperature(self._board.now) - self._zero

    read = get

    def off(self) -> None:
        """Nothing is measured any more, so the die may stay as it is."""


class _ChamberAir(Room):
    def __init__(self, start: float, goal: float, began: float) -> None:
        super().__init__(goal, 0.0)
        self._start, self._goal, self._began = start, goal, began

    def temperature(self, time: float) -> float:
        return self._goal + (self._start - self._goal) * math.exp((self._began - time) / _LAG)

    def steady_from(self, time: float) -> tuple[float, float]:
        if time - self._began >= _SETTLED_AFTER:
            return self._goal, math.inf
        end = self._began + _STEP * (math.floor((time - self._began) / _STEP + 1e-9) + 1)
        return self.temperature(end - _STEP / 2), end
