"""Tektronix MDO3000 oscilloscopes, and the 4000 series, which shares their commands."""

import math
from collections.abc import Sequence

import numpy as np

from synbench.core.capabilities import CaptureSetup, ScopeInput, Trigger
from synbench.core.errors import InstrumentError
from synbench.instruments import scpi
from synbench.instruments.scope import SLACK, Preamble, Record, Scope, Window
from synbench.instruments.scpi import ScpiSetting

_DIVISIONS = 10
_LEAD = 0.1
"""Divisions before the trigger, which the scope must fill before it arms."""
_USABLE = 9.8
_SCALES = (*(float(f"{digit}e{power}") for power in range(-6, 3) for digit in (1, 2, 4)), 1e3)
_RECORDS = (1_000, 10_000, 100_000, 1_000_000, 10_000_000)
_FINEST_INTERVAL = 1e-8
_SIGN_BIT = 0x80
_TRANSFER = (
    ScpiSetting(":DAT:ENC", "RIB"),
    ScpiSetting(":DAT:WID", 1),
    ScpiSetting(":DAT:STAR", 1),
)
# By name, since the order of the whole preamble differs from series to series.
_PREAMBLE = ":WFMO:NR_P?;XIN?;XZE?;PT_OFF?;YMU?;YZE?;YOF?"


class TektronixMDO3000(Scope):
    name = "tektronix-mdo3000"
    title = "Tektronix MDO3000 scope"
    identity = r"TEKTRONIX,(MDO[34]|MSO4|DPO4)[01][0-9]4[BC]?(-[36])?,"
    # Another program may have left headers on. Events can be read only after *ESR?.
    error_query = ":HEAD OFF;:VERB ON;*ESR?;:ALLE?"
    gain_error = 0.025
    largest_scale = 10.0
    offset_limits = ((5e-3, 1.0), (0.1, 10.0), (1.0, math.inf))
    valid_codes = range(1, 256)
    force = ":TRIG FORC"
    stop = ":ACQ:STATE STOP"
    data = ":CURV?"

    def longest_capture(self, interval: float, channels: Sequence[int]) -> float:
        if not interval >= _FINEST_INTERVAL:
            return 0.0
        widest = interval * _RECORDS[-1] / _DIVISIONS * SLACK
        return _USABLE * max(scale for scale in _SCALES if scale <= widest)

    def _window(self, setup: CaptureSetup) -> Window:
        if setup.duration > self.longest_capture(setup.interval, ()) * SLACK:
            raise self._too_long(setup)
        scale = next(each for each in _SCALES if _USABLE * each * SLACK >= setup.duration)
        needed = _DIVISIONS * scale / setup.interval / SLACK
        settings = (
            ScpiSetting(":ACQ:MOD", "SAM"),
            ScpiSetting(":ACQ:STOPA", "SEQ"),
            ScpiSetting(":TRIG:A:MOD", "NORM"),  # In AUTO, a slow timebase rolls.
            ScpiSetting(":HOR:RECO", next(points for points in _RECORDS if points >= needed)),
            ScpiSetting(":HOR:SCA", scale),
            ScpiSetting(":HOR:DEL:MOD", False),
            ScpiSetting(":HOR:POS", 100 * _LEAD / _DIVISIONS, within=0.2),
        )
        return Window(_LEAD * scale, (_DIVISIONS - _LEAD) * scale, settings)

    def _shown(self, channel: int, shown: bool) -> ScpiSetting:
        return ScpiSetting(f":SEL:CH{channel}", shown)

    def _coupling(self, wanted: ScopeInput) -> list[ScpiSetting]:
        channel, gain = f":CH{wanted.channel}", 1 / wanted.probe
        return [
            ScpiSetting(f"{channel}:PRO:GAIN", gain, within=gain * 1e-3),
            ScpiSetting(f"{channel}:COUP", "AC" if wanted.ac else "DC"),
            ScpiSetting(f"{channel}:INV", False),
        ]

    def _input_settings(self, wanted: ScopeInput, scale: float, centre: float) -> list[ScpiSetting]:
        channel = f":CH{wanted.channel}"
        return [
            ScpiSetting(f"{channel}:TER", 1e6),
            ScpiSetting(f"{channel}:SCA", scale, within=scale / 100),
            ScpiSetting(f"{channel}:POS", 0.0),
            ScpiSetting(f"{channel}:OFFS", centre, within=scale / 10),
        ]

    def _trigger_settings(self, trigger: Trigger, within: float) -> list[ScpiSetting]:
        return [
            ScpiSetting(":TRIG:A:TYP", "EDG"),
            ScpiSetting(":TRIG:A:EDGE:SOU", f"CH{trigger.channel}"),
            ScpiSetting(":TRIG:A:EDGE:COUP", "DC"),
            ScpiSetting(":TRIG:A:EDGE:SLO", "RIS" if trigger.rising else "FALL"),
            ScpiSetting(f":TRIG:A:LEV:CH{trigger.channel}", trigger.level, within=within),
        ]

    def _single(self) -> None:
        self.link.write(self.stop)
        if not self.poll(lambda: self._state() == "SAVE", self.link.wiring.timeout):
            raise InstrumentError(f"{self.link} does not stop. Switch it off and on.")
        # The reply shows that RUN arrived, and so that the count of acquisitions is a new one.
        self.ask(":ACQ:STATE RUN;STATE?", scpi.flag)

    def _is_armed(self) -> bool:
        state = self._state()
        if state == "SAVE":
            return self._is_stopped() and self._has_acquired()
        return state in ("READY", "TRIGGER")

    def _is_stopped(self) -> bool:
        return not self.ask(":ACQ:STATE?", scpi.flag)

    def _confirm_trigger(self, setup: CaptureSetup) -> None:
        if not self._has_acquired():
            raise self._untriggered()

    def _has_acquired(self) -> bool:
        return self.ask(":ACQ:NUMAC?", scpi.integer) > 0

    def _state(self) -> str:
        return self.ask(":TRIG:STATE?", _trigger_state)

    def _transfer(self, channel: int, setup: CaptureSetup, window: Window) -> Record:
        self.send(ScpiSetting(":DAT:SOU", f"CH{channel}"))
        self.configure("transfer", _TRANSFER)
        timing = self.ask(_PREAMBLE, _preamble)
        self._check_interval(timing, setup)
        # DATA:STOP does not follow the record's length, and is set for each transfer.
        covering = math.ceil((setup.duration - timing.start) / timing.interval) + 1
        count = max(1, min(covering, self.ask(":HOR:RECO?", scpi.integer)))
        self.send(ScpiSetting(":DAT:STOP", count))
        # A signal below the screen may read -128 or -127.
        codes = np.maximum(self._codes(count) ^ _SIGN_BIT, self.valid_codes[0], dtype=np.uint8)
        return Record(timing, codes, timing.origin - (timing.reference + _SIGN_BIT) * timing.step)


def _preamble(reply: str) -> Preamble:
    points, xincr, xzero, offset, ymult, yzero, yoff = map(scpi.number, reply.split(";"))
    if xincr <= 0 or ymult <= 0:
        raise ValueError(reply)
    return Preamble(0, int(points), xincr, xzero - offset * xincr, ymult, yzero, yoff)


def _trigger_state(reply: str) -> str:
    if reply not in ("ARMED", "AUTO", "READY", "SAVE", "TRIGGER"):
        raise ValueError(reply)
    return reply
