"""What oscilloscopes have in common: inputs, arming, triggering and keeping the last record."""

import math
from collections.abc import Sequence
from typing import ClassVar

from synbench.core.readings import Accuracy
from synbench.sim_backends.instruments.base import Module, SimulatedInstrument
from synbench.sim_backends.instruments.capture import Capture, Plan, Vertical
from synbench.sim_backends.recording import Recording

_AUTO_TRIGGER_AFTER = 0.04
_PROBE_OHMS = 9e6
_CHIP_OUTPUT_OHMS = 10e3  # Assumed.


class ScopeChannel(Module):
    instrument: "Scope"
    gain_error: ClassVar[float]

    scale: float
    offset: float
    ratio: float
    coupling: str
    shown: bool
    inverted: bool
    impedance = "ONEM"

    @property
    def centre(self) -> float:
        return self.offset

    @property
    def gain(self) -> float:
        """Volts on the screen per volt on the net."""
        gain = self.ratio / self.terminal.attenuation
        if self.impedance == "FIFT":
            drive = self.terminal.source.applied
            source = drive.resistance if drive else _CHIP_OUTPUT_OHMS
            gain *= 50 / (50 + source + _PROBE_OHMS * (self.terminal.attenuation > 1))
        return -gain if self.inverted else gain

    def set_span(self, volts: float) -> None:
        self.scale = volts / 8

    def get_span(self) -> float:
        return self.scale * 8

    def set_ratio(self, ratio: float) -> None:
        """The input stage stays as it is, so the figures on the screen follow the ratio."""
        factor, self.ratio = ratio / self.ratio, ratio
        self.scale *= factor
        self.offset *= factor
        if self.instrument.trigger_source == f"CHAN{self.number}":
            self.instrument.trigger_level *= factor

    def changed(self) -> None:
        self.instrument.changed()

    def vertical(self) -> Vertical:
        key = f"{self.scale / self.ratio:.3g} V/div"
        error = self.skewed(0.0, Accuracy(0.0, 0.1 * self.scale + 2e-3), key)
        factor = self.skewed(1.0, Accuracy(self.gain_error), key)
        return Vertical(
            8 * self.scale,
            self.centre,
            self.gain * factor * (self.coupling != "GND"),
            error + self.centre * (1 - factor),
            self.coupling == "AC",
        )


class Scope(SimulatedInstrument):
    """It follows the nets only while it acquires, and keeps no more than one screen of them."""

    arming_time: ClassVar[float]
    inputs: Sequence[ScopeChannel]
    trigger_level: float
    trigger_source: str
    slope: str
    sweep: str
    kind: str
    timebase_mode: str

    running = single = False
    acquisitions = 0
    hesitation = 0.0
    """Seconds by which the next arming is late."""
    trigger_time: float | None = None
    _plan: Plan | None = None
    _capture: Capture | None = None

    def build(self) -> None:
        self._recordings: dict[int, Recording] = {}

    def timing(self) -> tuple[float, float, float]:
        """The next record's start after the trigger, its duration and its sample rate."""
        raise NotImplementedError

    def reset(self) -> None:
        self._halt()
        super().reset()
        self._capture = None
        self.has_armed = self.has_triggered = False
        self._begin(single=False)

    def stop(self) -> None:
        self.capture()
        self._halt()

    def force(self) -> None:
        if self.waiting:
            self.trigger_time, self.has_triggered = self.board.now, True

    @property
    def waiting(self) -> bool:
        """Armed, and not yet triggered."""
        return self.running and self.trigger_time is None and self.board.now >= self.armed_at

    def changed(self) -> None:
        if self.running and self._new_plan() != self._plan:
            self._begin(self.single)

    def capture(self) -> Capture | None:
        """The last complete record."""
        plan = self._plan
        if self.running and plan and plan.auto and not self.single:
            newest = self.board.now - max(plan.start + plan.duration, 0.0)
            if newest >= self.armed_at or self._capture is None:
                found = self._find_trigger(max(self.armed_at, newest - plan.duration))
                self._keep(min(found, newest))
        return self._capture

    def _new_plan(self) -> Plan:
        named = self.trigger_source.startswith("CH") and self.timebase_mode != "ROLL"
        source = self.inputs[int(self.trigger_source[-1]) - 1] if named else None
        gain = source.gain if source else 1.0
        slopes = {"POS": (gain > 0,), "NEG": (gain < 0,)}.get(self.slope, (True, False))
        return Plan(
            *self.timing(),
            self.kind,
            {channel.number: channel.vertical() for channel in self.inputs if channel.shown},
            source.number if source else None,
            self.trigger_level / gain,
            slopes,
            self.sweep == "AUTO" or self.timebase_mode == "ROLL",
        )

    def _begin(self, single: bool) -> None:
        self._halt()
        self.running, self.single = True, single
        self._plan = plan = self._new_plan()
        numbers = sorted({*plan.inputs, plan.source or 1})
        self._recordings = {n: self.inputs[n - 1].terminal.record("V") for n in numbers}
        self._recordings[numbers[-1]].watcher = self._follow
        self.began = self.board.now
        self._arm(self.began + self.arming_time + self.hesitation)
        self.hesitation = 0.0

    def _arm(self, time: float) -> None:
        assert self._plan
        self.armed_at = self._searched_to = time + max(-self._plan.start, 0.0)
        self.trigger_time = None
        self._told_armed = False

    def _halt(self) -> None:
        self.running = False
        for recording in self._recordings.values():
            recording.close()
        self._recordings = {}

    def _follow(self) -> None:
        plan, now = self._plan, self.board.now
        assert plan
        if now >= self.armed_at and not self._told_armed:
            self.has_armed = self._told_armed = True
        # Running freely, it looks for a trigger only when its record is wanted.
        while self.running and (self.single or not plan.auto) and self._completes(plan, now):
            if self.single:
                self._halt()
            else:
                assert self.trigger_time is not None
                ended = self.trigger_time + max(plan.start + plan.duration, 0.0)
                self._arm(max(ended + 1e-6, now - 3 * plan.duration))
        oldest = min(now - 2 * plan.duration - abs(plan.start), self.trigger_time or math.inf)
        for recording in self._recordings.values():
            recording.forget_before(oldest + min(plan.start, 0.0))

    def _completes(self, plan: Plan, now: float) -> bool:
        if self.trigger_time is None and now >= self.armed_at:
            found = self._find_trigger(self._searched_to)
            forced = self.armed_at + _AUTO_TRIGGER_AFTER if plan.auto else math.inf
            self._searched_to = now
            self.has_triggered |= found <= min(now, forced)
            if min(found, forced) <= now:
                self.trigger_time = min(found, forced)
        if self.trigger_time is None or now < self.trigger_time + plan.start + plan.duration:
            return False
        self._keep(self.trigger_time)
        return True

    def _find_trigger(self, after: float) -> float:
        plan = self._plan
        if plan is None or plan.source is None:
            return math.inf
        recording = self._recordings[plan.source]
        times = (recording.crossing(plan.level, rising, after) for rising in plan.slopes)
        return min((time for time in times if time is not None), default=math.inf)

    def _keep(self, trigger: float) -> None:
        plan = self._plan
        assert plan
        start = trigger + plan.start
        kept = {n: self._recordings[n].excerpt(start, start + plan.duration) for n in plan.inputs}
        self.acquisitions += 1
        self._capture = Capture(plan, trigger, kept, self.noise.getrandbits(32))
