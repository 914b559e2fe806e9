"""Keysight InfiniiVision 2000 and 3000 X-series oscilloscopes."""

import math
import re
from collections.abc import Sequence

from synbench.core.capabilities import CaptureSetup, ScopeInput
from synbench.core.quantities import format_quantity
from synbench.instruments import scpi
from synbench.instruments.exchange import Group, Question
from synbench.instruments.scope import SLACK, Preamble, Record, Scope, Window, step_down
from synbench.instruments.scpi import ScpiSetting

_MEMORY, _MEMORY_OF_A_2000 = 4_000_000, 1_000_000
_FINEST_INTERVAL = 0.4e-9
_WINDOWS = (1e-7, 500.0)
_LEAD = 0.005
"""The share of the window that comes before the trigger."""
_USABLE = 0.99
_FEWEST_POINTS = 1000
_RUNNING = 1 << 3
_TRANSFER = Group(
    "transfer",
    (
        ScpiSetting(":WAV:FORM", "BYTE"),
        ScpiSetting(":WAV:UNS", True),
        ScpiSetting(":WAV:POIN:MODE", "RAW"),
    ),
)
_PREAMBLE = Question(":WAV:PRE?", Preamble.parse)


class KeysightDSOX3000(Scope):
    name = "keysight-dsox3000"
    title = "Keysight DSOX3000 scope"
    identity = r"(Keysight|Agilent).*,[DM]SO-?X ?[23][01][0-9]4[ATG],"
    gain_error = 0.02
    largest_scale = 5.0
    valid_codes = range(1, 256)
    force = ":TRIG:FORC"
    longest_message = 500

    _memory = _MEMORY
    """Until the scope shows that it has less."""

    def become(self, model: str) -> None:
        super().become(model)
        if re.search(r"X ?2", self.model):
            self._memory, self.gain_error = min(self._memory, _MEMORY_OF_A_2000), 0.04

    def longest_capture(self, interval: float, channels: Sequence[int]) -> float:
        if not interval >= _FINEST_INTERVAL:
            return 0.0
        # Only windows of 1, 2 and 5 are known to fill the memory. One between them is taken to
        # sample no faster than the next.
        return _USABLE * min(step_down(interval * self._memory / _shares(channels)), _WINDOWS[1])

    def _window(self, setup: CaptureSetup) -> Window:
        needed = max(setup.duration / _USABLE / SLACK, _WINDOWS[0])
        unit = 10.0 ** (math.floor(math.log10(needed)) - 1)
        width = math.ceil(needed / unit) * unit  # Two digits, which the timebase surely takes.
        depth = self._memory / _shares([each.channel for each in setup.inputs])
        if width > min(_WINDOWS[1], depth * setup.interval) * SLACK:
            raise self._too_long(setup)
        before = _LEAD * width
        settings = (
            ScpiSetting(":TIM:MODE", "MAIN"),
            ScpiSetting(":ACQ:MODE", "RTIM"),
            ScpiSetting(":ACQ:TYPE", "NORM"),
            ScpiSetting(":TRIG:SWE", "NORM"),
            ScpiSetting(":TIM:RANG", width, within=width * 1e-3),
            ScpiSetting(":TIM:REF", "LEFT"),  # One division in.
            ScpiSetting(":TIM:POS", width / 10 - before, within=width * 1e-3),
        )
        return Window(before, width - before, settings)

    def _input_settings(self, wanted: ScopeInput, scale: float, centre: float) -> list[ScpiSetting]:
        channel = f":CHAN{wanted.channel}"
        return [
            ScpiSetting(f"{channel}:IMP", "ONEM"),
            ScpiSetting(f"{channel}:SCAL", scale, within=scale / 100),
            ScpiSetting(f"{channel}:OFFS", centre, within=scale / 10),
        ]

    def _single(self) -> None:
        # Reading the two latches clears them.
        self.exchange(":STOP", *(Question(each, scpi.flag) for each in ("*OPC?", ":AER?", ":TER?")))
        self.link.write(":SING")

    def _is_armed(self) -> bool:
        return self.ask(":AER?", scpi.flag)

    def _check_armed(self, setup: CaptureSetup, window: Window) -> None:
        # Only now, since a single capture gets twice the memory of a running one.
        rate = self.ask(":ACQ:SRAT?", scpi.number)
        if rate * setup.interval * SLACK < 1:
            self.link.write(self.stop)
            points = rate * (window.before + window.after)
            shares = _shares([each.channel for each in setup.inputs])
            self._memory = min(self._memory, round(points * shares))
            raise self._cannot(
                f"sample every {format_quantity(setup.interval, 's')} for "
                f"{format_quantity(setup.duration, 's')} with the {points:,.0f} points that it "
                "has free",
                "Hide its digital channels and reference waveforms, or shorten the capture",
            )

    def _is_stopped(self) -> bool:
        return not self.ask(":OPER:COND?", scpi.integer) & _RUNNING

    def _confirm_trigger(self, setup: CaptureSetup) -> None:
        if setup.trigger and not self.ask(":TER?", scpi.flag):
            raise self._untriggered()

    def _transfer(self, channel: int, setup: CaptureSetup, window: Window) -> Record:
        source = ScpiSetting(":WAV:SOUR", f"CHAN{channel}")
        # The scope thins the record by a whole factor, to no more points than it is asked for.
        points = max(_FEWEST_POINTS, math.ceil((window.before + window.after) / setup.interval))
        while True:
            thinned = f":WAV:POIN {min(points, _MEMORY)}"
            (preamble,) = self.exchange(source, _TRANSFER, thinned, _PREAMBLE)
            if preamble.interval <= setup.interval * SLACK or points >= _MEMORY:
                break
            points = math.ceil(1.3 * points)
        self._check_interval(preamble, setup)
        if preamble.format != 0:
            raise self.link.garbled(":WAV:PRE?", "a format other than bytes")
        zero = preamble.origin - preamble.reference * preamble.step
        return Record(preamble, self._codes(preamble.points), zero)


def _shares(channels: Sequence[int]) -> int:
    """Channels 1 and 2 share a memory, and so do 3 and 4."""
    used = set(channels)
    return 2 if {1, 2} <= used or {3, 4} <= used else 1
