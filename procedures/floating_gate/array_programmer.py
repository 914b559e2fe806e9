"""Pulses that take the gates of an array to their targets, in rounds.

Tunneling reaches every cell, so the array is erased once and then only injected. A pulse also
moves the cells of its row and column a little, so each cell stays short of its target by a share
of the way that those others still have to go.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from synbench.analysis.currents import Metered
from synbench.bench.bench import Bench
from synbench.core.errors import BenchFault, Refused
from synbench.core.readings import Accuracy, Flag, Reading
from synbench.procedures.floating_gate.gate import Pulse, Reader, limited
from synbench.procedures.floating_gate.programmer import Pace, logarithm, stride_for

_MARGIN, _WIDEST_MARGIN = 0.2, 1.0
"""A share of the largest gap in a cell's row and column, and its most, in e-folds."""
_LONGEST_PULSE = 1.0
"""Seconds. Beyond this a higher pulse is taken, since there are many cells to go through."""
_CAUTION = 8.0
"""How much faster than the first cell another is taken to be, until it has been tried."""
_READINGS, _LAST_READINGS = 3, 8
_LAST_DIGIT = 2e-5
"""Of a meter, as a share of the span. Readings that all agree are no surer than that."""
_MOST_SCOUTING, _MOST_ERASING = 20, 60

Record = Callable[[int, Pulse | None, Flag, Metered, bool], None]
"""Takes a cell, its pulse and that pulse's flag, its reading, and whether that is a last check."""


class _Stop(Exception):
    """Nothing more may be pulsed."""


@dataclass
class _Cell:
    target: float
    current: Metered = field(default_factory=lambda: Metered(0.0, 0.0, Accuracy()))
    pace: Pace | None = None
    is_stuck: bool = False

    @property
    def gap(self) -> float:
        return math.log(self.target) - logarithm(self.current)[0]


class ArrayProgrammer:
    """Making one in a procedure's `check` tries all that it will ask of the bench."""

    def __init__(
        self, bench: Bench, targets: Mapping[int, float], tolerance: float, erase: bool
    ) -> None:
        assert bench.chip.array
        self._bench, self._array, self._tolerance = bench, bench.chip.array, tolerance
        self._cells = {cell: _Cell(target) for cell, target in targets.items()}
        self._reader = Reader(bench)
        self._reader.require_below_limit(max(targets.values()), tolerance)
        self._scout = Pace(bench, "inject", _LONGEST_PULSE)
        self._eraser = Pace(bench, "tunnel") if erase else None
        with bench.checking_only():
            bench.enter("inject")
            for cell in targets:
                bench.select(cell)
            self._reader.check()

    def run(self, rounds: int, record: Record, progress: Callable[[float], None]) -> str:
        """Ends with a reading of every cell. Gives why it stopped early, if it did."""
        self._record, stop = record, ""
        self._read(self._cells)
        try:
            self._erase()
            self._find_pace()
            first = self._way_left()
            for _ in range(rounds):
                if not self._unfinished():
                    self._read(self._cells, is_last=True)
                    if not self._unfinished():
                        return ""
                self._inject(self._unfinished())
                progress(max(1 - self._way_left() / first, 0.0))
            stop = f"the {rounds} rounds are spent. Allow more." * bool(self._unfinished())
        except _Stop as reason:
            stop = str(reason)
        self._read(self._cells, is_last=True)
        return stop

    def _way_left(self) -> float:
        return 1e-9 + sum(math.log1p(max(c.gap, 0) / self._tolerance) for c in self._cells.values())

    def _unfinished(self) -> list[int]:
        def is_short(cell: _Cell) -> bool:
            doubt = cell.current.estimate("A").half_width / cell.target
            room = min(max(self._tolerance - 2 * doubt, self._tolerance / 10), self._tolerance / 3)
            return cell.gap > max(room, cell.current.noise / cell.target / 2)

        return [n for n, cell in self._cells.items() if is_short(cell) and not cell.is_stuck]

    def _margins(self) -> dict[int, float]:
        gaps = np.zeros((self._array.rows, self._array.columns))
        for number in self._unfinished():
            gaps.flat[number] = self._cells[number].gap
        margins = {}
        for number in self._cells:
            row, column = divmod(number, self._array.columns)
            others = [*np.delete(gaps[row], column), *np.delete(gaps[:, column], row)]
            margins[number] = min(_MARGIN * float(max(others, default=0)), _WIDEST_MARGIN)
        return margins

    def _erase(self) -> None:
        """Until every cell has its margin. Only the cell that lacks most is read on the way."""
        pulses = 0
        while self._eraser:
            margins = self._margins()
            worst = max(self._cells, key=lambda n: margins[n] - self._cells[n].gap)
            cell = self._cells[worst]
            if cell.gap > margins[worst] - self._tolerance / 2:
                return
            while cell.gap < _WIDEST_MARGIN:
                if (pulses := pulses + 1) > _MOST_ERASING or self._eraser.is_spent:
                    raise _Stop(f"tunneling does not bring cell {worst} below its target.")
                stride = min(1.2 * _WIDEST_MARGIN - cell.gap, 1.5)
                self._try(worst, self._eraser, stride, -1)
            self._read(self._cells)

    def _find_pace(self) -> None:
        """On the cell with most room, so that the others need not start from the weakest pulse."""
        for number in sorted(self._unfinished(), key=lambda n: -self._cells[n].gap)[:3]:
            cell, pace = self._cells[number], self._scout.copy()
            for _ in range(_MOST_SCOUTING):
                if cell.gap < 2 * _WIDEST_MARGIN:
                    return
                moved = self._try(number, pace, 1.0, 1)
                if moved > 0.5 and logarithm(cell.current)[1] < 0.1:
                    cell.pace, self._scout = pace, pace.copy(_CAUTION)
                    return
                if pace.is_spent:
                    cell.is_stuck = True
                    break
        if sum(cell.is_stuck for cell in self._cells.values()) == 3:
            raise _Stop("the strongest inject pulse does nothing. Check its wiring, and the die.")

    def _try(self, number: int, pace: Pace, stride: float, way: int) -> float:
        cell = self._cells[number]
        before = cell.current
        pulse = pace.choose(stride, logarithm(before)[1])
        self._read([number], {number: (pulse, self._fire(number, pulse, pace))})
        return _learn(pace, pulse, before, cell.current, way)

    def _inject(self, unfinished: list[int]) -> None:
        """One round. Changing mode takes far longer than a pulse, so it is done once."""
        margins, before = self._margins(), {n: self._cells[n].current for n in unfinished}
        fired: dict[int, tuple[Pulse, Flag]] = {}
        try:
            for number in unfinished:
                cell = self._cells[number]
                if (room := cell.gap - margins[number]) > cell.gap / 4:
                    cell.pace = cell.pace or self._scout.copy()
                    pulse = cell.pace.choose(stride_for(room), logarithm(cell.current)[1])
                    fired[number] = pulse, self._fire(number, pulse, cell.pace)
                    if fired[number][1]:
                        break
        except _Stop:
            self._read(fired, fired)
            raise
        self._read(unfinished, fired)
        for number, (pulse, _) in fired.items():
            cell = self._cells[number]
            assert cell.pace
            _learn(cell.pace, pulse, before[number], cell.current, 1)
            cell.is_stuck = cell.pace.is_spent

    def _fire(self, number: int, pulse: Pulse, pace: Pace) -> Flag:
        self._bench.select(number)
        try:
            return pace.pulser.fire(pulse.height, pulse.width)
        except Refused as refusal:  # How much dose it takes cannot be known beforehand.
            raise _Stop(f"the next pulse was refused: {refusal}") from None

    def _read(
        self,
        numbers: Iterable[int],
        fired: Mapping[int, tuple[Pulse, Flag]] | None = None,
        is_last: bool = False,
    ) -> None:
        """Each less its column's null, on the same range, which holds that range's offset too."""
        self._bench.enter("read")
        count, fired = _LAST_READINGS if is_last else _READINGS, fired or {}
        nulls: dict[tuple[int, Accuracy, int], Metered] = {}
        for number in sorted(numbers):
            cell = self._cells[number]
            self._bench.select(number)
            expected = max(cell.current.value, min(cell.target, 30 * cell.current.value))
            span, on = self._average(1.2 * expected or cell.target, count)
            off = Metered(0.0, 0.0, on.accuracy)
            if self._array.enable:
                key = number % self._array.columns, on.accuracy, math.ceil(math.log10(span))
                if key not in nulls:
                    self._bench.select(None)
                    nulls[key] = self._average(span, count)[1]
                off, on = nulls[key], Metered(on.value, on.noise, Accuracy(on.accuracy.gain))
            noise = math.hypot(on.noise, off.noise, _LAST_DIGIT * span)
            cell.current = Metered(abs(on.value - off.value), noise, on.accuracy)
            last: tuple[Pulse | None, Flag] = fired.get(number) or (None, "")
            self._record(number, *last, cell.current, is_last)
        for pulse, flag in fired.values():
            if flag:
                raise _Stop(limited(pulse.mode, flag))

    def _average(self, span: float, count: int) -> tuple[float, Metered]:
        pin, most = self._reader.pin, self._reader.most
        while True:
            readings: list[Reading] = []
            while len(readings) < count and not any(each.flag for each in readings):
                readings.append(pin.read_current(min(span, most)))
            if not readings[-1].flag:
                return span, Metered.of([each.value for each in readings], readings[-1].accuracy)
            if span >= most:
                raise BenchFault(
                    f"{pin.name} is in {readings[-1].flag} in the mode read. Look for a short."
                )
            span = max(10 * span, most / 1e4)


def _learn(pace: Pace, pulse: Pulse, before: Metered, after: Metered, way: int) -> float:
    (first, first_noise), (last, last_noise) = logarithm(before), logarithm(after)
    pace.learn(pulse, moved := way * (last - first), math.hypot(first_noise, last_noise))
    return moved
