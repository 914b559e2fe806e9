"""The process that holds ngspice. It is run as a script, and needs only the standard library.

ngspice has one circuit per process, and may crash or stay unusable after an error. Here it runs one
endless transient, and waits inside its own callback for the next span of time.
"""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
from array import array
from collections import deque
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_void_p
from typing import Any, NoReturn

_MOST_ROWS = 2000
"""In one reply, so that memory stays flat and the parent can stop or show progress."""
_MOST_LINES = 100
"""Of ngspice's first complaints, and of its last."""
_FINEST_AFTER_CORNER, _CALM_STEP, _LEAST_HEADWAY = 2e-6, 1e-9, 1e-9


class _Vector(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("value", c_double))


class _Vectors(ctypes.Structure):
    _fields_ = (("count", c_int), ("index", c_int), ("each", POINTER(POINTER(_Vector))))


class _Transient:
    def __init__(self) -> None:
        self._replies = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # Some of ngspice prints by itself.
        self._orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self._job = self._orders.get()
        self._complaints: list[str] = []
        self._cells: dict[str, c_double] = {}
        self._watched: list[c_double] = []
        self._rows = array("d")
        self._knots: deque[tuple[float, bool, list[float]]] = deque()
        self._lines = {name.encode(): (0.0, level, 0.0) for name, level in self._job["sources"]}
        """By source: a time, its level then, and its slope."""
        self._next, self._corner, self._growth = float("inf"), 0.0, self._job["growth"]
        self._setbacks, self._time = 0, 0.0
        self._sound: tuple[int, list[float]] = 0, []
        """The last point from which a retry can start: how far the rows went, and all values."""
        self._proposed, self._cap, self._longest = 0.0, self._job["cap"], self._job["longest"]

    def run(self) -> NoReturn:
        try:
            self._spice = spice = ctypes.CDLL(self._job["library"])
        except OSError as error:
            self._end("absent", str(error))
        doubles, rest = POINTER(c_double), (c_int, c_void_p)
        printed = CFUNCTYPE(c_int, c_char_p, *rest)(self._printed)
        quits = CFUNCTYPE(c_int, c_int, c_bool, c_bool, *rest)(lambda *_: self._fail())
        solved = CFUNCTYPE(c_int, c_void_p, c_int, *rest)(self._solved)
        ignored = CFUNCTYPE(c_int, c_void_p, *rest)(lambda *_: 0)
        # Called in each iteration for each pin, so its last two arguments are not even converted.
        level = CFUNCTYPE(c_int, doubles, c_double, c_char_p)(self._level)
        step = CFUNCTYPE(c_int, c_double, doubles, c_double, c_int, c_int, *rest)(self._step)
        spice.ngSpice_SetBkpt.argtypes = [c_double]
        spice.ngSpice_Init(printed, None, quits, solved, ignored, None, None)
        spice.ngSpice_Init_Sync(level, level, step, None, None)
        deck = [line.encode() for line in self._job["deck"]]
        spice.ngSpice_Circ((c_char_p * (len(deck) + 1))(*deck, None))
        spice.ngSpice_Command(b"save none")
        spice.ngSpice_Command(f"tran 1e-5 1e12 0 {self._cap!r} uic".encode())
        self._fail()

    def _listen(self) -> NoReturn:
        """However the parent ends, its pipe closes, and this process goes with it."""
        try:
            while True:
                self._orders.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    def _printed(self, text: bytes, *_: object) -> int:
        stream, _space, line = text.decode(errors="replace").partition(" ")
        if stream == "stderr":
            self._complaints.append(line)
            del self._complaints[_MOST_LINES:-_MOST_LINES]
        elif "ngspice-" in line:
            self._job.setdefault("version", line.partition("ngspice-")[2].split()[0])
        return 0

    def _level(self, out: Any, time: float, name: bytes) -> int:
        since, level, slope = self._lines.get(name, (0.0, 0.0, 0.0))
        out[0] = level + slope * (time - since)
        return 0

    def _step(
        self, time: float, step: Any, old: float, redo: int, ident: int, at: int, _: Any
    ) -> int:
        """No step passes a knot. Steps grow slowly after a corner, to resolve a small response."""
        if at:
            self._proposed = step[0]
            self._setbacks += step[0] == old / 8  # So it cuts a step that did not converge.
        else:
            # ngspice's shortest step is a fixed share of its longest, so that is lifted here.
            wanted = min(self._proposed, self._longest) if step[0] == self._cap else step[0]
            longest = min(wanted, max(self._growth * (time - self._corner), _FINEST_AFTER_CORNER))
            left = self._next - time
            step[0] = left if left <= longest * 1.01 else min(longest, left / 2)
        return 0

    def _solved(self, vectors: int, count: int, ident: int, user: object) -> int:
        is_first = not self._watched
        if is_first:
            self._find_cells(_Vectors.from_address(vectors))
            self._reply("ready", (self._job.get("version", ""), self._watched[0].value))
        row = [cell.value for cell in self._watched]
        self._rows.extend(row)
        time = row[0]
        if time - self._time > _CALM_STEP and len(self._rows) > self._sound[0] + 20 * len(row):
            self._note_sound()
        self._time = time
        slack = 2e-10 + time * 5e-14
        if is_first or time >= self._next - slack or len(self._rows) >= _MOST_ROWS * len(row):
            self._go_on(time, slack, is_first)
        return 0

    def _find_cells(self, vectors: _Vectors) -> None:
        """ngspice writes each point to the same places."""
        for index in range(vectors.count):
            vector = vectors.each[index].contents
            address = ctypes.addressof(vector) + _Vector.value.offset
            self._cells[vector.name.decode(errors="replace")] = c_double.from_address(address)
        self._watched = [self._cells.get(name, c_double()) for name in self._job["watched"]]

    def _go_on(self, time: float, slack: float, is_first: bool) -> None:
        passed = self._pass_knots(time + slack)
        is_full = len(self._rows) >= _MOST_ROWS * len(self._watched)
        if is_full and (self._setbacks > _MOST_ROWS / 5 or time - self._rows[0] < _LEAST_HEADWAY):
            self._complaints.append("It crawls on at the iteration limit.")
            self._fail()
        while is_full or not self._knots:
            if not is_first:
                self._reply("rows", self._take_rows())
            while (order := self._orders.get()) == "nodes":
                self._reply("nodes", self._nodes())
            commands, knots = order
            for command in commands:
                self._spice.ngSpice_Command(command.encode())
            self._knots, is_first, is_full = deque(knots), False, False
            self._note_sound()
            passed = self._pass_knots(time + slack)
        self._next, is_corner, ends = self._knots[0]
        if is_corner:
            self._spice.ngSpice_SetBkpt(self._next)
        if passed:
            _, is_corner, starts = passed
            if is_corner:
                self._corner = time
                self._spice.ngSpice_SetBkpt(time)
            for name, start, end in zip(self._lines, starts, ends, strict=True):
                self._lines[name] = time, start, (end - start) / (self._next - time)

    def _pass_knots(self, time: float) -> tuple[float, bool, list[float]] | None:
        passed = None
        while self._knots and self._knots[0][0] <= time:
            passed = self._knots.popleft()
        return passed

    def _note_sound(self) -> None:
        self._sound = len(self._rows), [cell.value for cell in self._cells.values()]

    def _take_rows(self) -> bytes:
        rows, self._rows, self._setbacks = self._rows, array("d"), 0
        return rows.tobytes()

    def _nodes(self) -> dict[str, float]:
        return {name: cell.value for name, cell in self._cells.items()}

    def _reply(self, kind: str, content: object) -> None:
        try:
            pickle.dump((kind, content), self._replies)
            self._replies.flush()
        except OSError:
            os._exit(0)

    def _fail(self) -> NoReturn:
        length, values = self._sound
        nodes = dict(zip(self._cells, values, strict=False))
        since = self._time - nodes.get("time", self._time)
        self._end("failed", (self._complaints, self._rows[:length].tobytes(), nodes, since))

    def _end(self, kind: str, content: object) -> NoReturn:
        self._reply(kind, content)
        os._exit(0)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    _Transient().run()
