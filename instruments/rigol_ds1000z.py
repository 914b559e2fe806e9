"""Rigol DS1000Z oscilloscopes."""

import math
from collections.abc import Sequence

import numpy as np

from synbench.core.capabilities import CaptureSetup, ScopeInput
from synbench.core.errors import InstrumentError
from synbench.instruments.scope import SLACK, Preamble, Record, Scope, Window, step_down, step_up
from synbench.instruments.scpi import ScpiSetting

_DIVISIONS = 12
_LEAD = 0.1
"""Divisions before the trigger, which the scope must fill before it arms."""
_USABLE = 11.8
_SCALES = (1e-6, 50.0)
_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000)
_FINEST_INTERVAL = 1e-9
_POINTS_PER_READ = 250_000
_TRANSFER = (ScpiSetting(":WAV:MODE", "RAW"), ScpiSetting(":WAV:FORM", "BYTE"))


class RigolDS1000Z(Scope):
    name = "rigol-ds1000z"
    title = "Rigol DS1000Z scope"
    identity = r"RIGOL.*,(DS|MSO)1[01][0-9]4Z"
    gain_error = 0.04
    largest_scale = 10.0
    valid_codes = range(256)
    force = ":TFOR"
    socket_gap = 0.4

    _has_run = False

    def longest_capture(self, interval: float, channels: Sequence[int]) -> float:
        shares = _shares(len(set(channels)))
        if not interval >= _FINEST_INTERVAL * shares:
            return 0.0
        scale = step_down(interval * _DEPTHS[-1] / shares / _DIVISIONS)
        return _USABLE * min(scale, _SCALES[1])

    def _window(self, setup: CaptureSetup) -> Window:
        channels = [each.channel for each in setup.inputs]
        if setup.duration > self.longest_capture(setup.interval, channels) * SLACK:
            raise self._too_long(setup)
        scale = step_up(max(setup.duration / _USABLE, _SCALES[0]))
        settings = (
            ScpiSetting(":TIM:MODE", "MAIN"),
            ScpiSetting(":ACQ:TYPE", "NORM"),
            ScpiSetting(":TIM:MAIN:SCAL", scale),
            ScpiSetting(":TIM:MAIN:OFFS", (_DIVISIONS / 2 - _LEAD) * scale, within=scale / 50),
            ScpiSetting(":ACQ:MDEP", _depth(setup, _DIVISIONS * scale)),
        )
        return Window(_LEAD * scale, (_DIVISIONS - _LEAD) * scale, settings)

    def _input_settings(self, wanted: ScopeInput, scale: float, centre: float) -> list[ScpiSetting]:
        channel = f":CHAN{wanted.channel}"
        return [
            ScpiSetting(f"{channel}:SCAL", scale, within=scale / 100),
            ScpiSetting(f"{channel}:OFFS", -centre, within=scale / 10),
        ]

    def _configure(self, vertical: list[ScpiSetting], window: Window) -> None:
        if not (
            self.is_configured("vertical", vertical)
            and self.is_configured("window", window.settings)
        ):
            self.link.write(":RUN")  # It takes a memory depth only while it runs.
            self.send(ScpiSetting(":TRIG:SWE", "NORM"))
            super()._configure(vertical, window)

    def _single(self) -> None:
        self.link.write(":STOP")
        if not self.poll(self._is_stopped, self.link.wiring.timeout):
            raise InstrumentError(f"{self.link} does not stop. Switch it off and on.")
        self._has_run = False
        self.link.write(":SING")

    def _is_armed(self) -> bool:
        # STOP may be left over from before, unless the scope has been seen to run since.
        status = self.ask(":TRIG:STAT?", _status)
        self._has_run |= status != "STOP"
        return self._has_run and status in ("WAIT", "TD", "STOP")

    def _is_stopped(self) -> bool:
        return self.ask(":TRIG:STAT?", _status) == "STOP"

    def _transfer(self, channel: int, setup: CaptureSetup, window: Window) -> Record:
        # A channel that is off would still give a well-formed block.
        self.verify(ScpiSetting(f":CHAN{channel}:DISP", True))
        self.send(ScpiSetting(":WAV:SOUR", f"CHAN{channel}"))
        self.configure("transfer", _TRANSFER)
        self.send(ScpiSetting(":WAV:STAR", 1))
        preamble = self.ask(":WAV:PRE?", Preamble.parse)
        self._check_interval(preamble, setup)
        # Its count of points may be that of the last read, so the depth sets the end.
        covering = math.ceil((setup.duration - preamble.start) / preamble.interval) + 1
        count = max(1, min(covering, _depth(setup, window.before + window.after)))
        codes = np.empty(count, np.uint8)
        for start in range(0, count, _POINTS_PER_READ):
            stop = min(start + _POINTS_PER_READ, count)
            self.send(ScpiSetting(":WAV:STOP", stop), ScpiSetting(":WAV:STAR", start + 1))
            codes[start:stop] = self._codes(stop - start)
        return Record(preamble, codes, -(preamble.origin + preamble.reference) * preamble.step)


def _shares(inputs: int) -> int:
    """Into how many parts the memory and the converter's time are split."""
    return 4 if inputs > 2 else max(inputs, 1)


def _depth(setup: CaptureSetup, width: float) -> int:
    depths = [depth // _shares(len(setup.inputs)) for depth in _DEPTHS]
    return next((each for each in depths if width / each <= setup.interval * SLACK), depths[-1])


def _status(reply: str) -> str:
    if reply not in ("TD", "WAIT", "RUN", "AUTO", "STOP"):
        raise ValueError(reply)
    return reply
