"""A perfect source and meter, in place of an instrument that has no simulation."""

from synbench.core.wiring import OTHER_UNIT, Channel
from synbench.sim_backends.board import Board, Drive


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
