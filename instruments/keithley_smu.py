"""What Keithley's 2400 and 2450 share: a pulse is the time for which the output is on."""

from synbench.core.capabilities import SwitchOff
from synbench.instruments.scpi import ScpiSetting
from synbench.instruments.smu import SmuChannel, Sourcing

# During a pulse other commands may have to wait, and an abort leaves the output on.
_STOP = (":ABOR", ":OUTP OFF")


class SwitchedPulseChannel(SmuChannel):
    _source, _sense, _function = ":SOUR", ":SENS", ":SOUR:FUNC"
    _initiate = ":INIT"
    _after_a_pulse: tuple[ScpiSetting, ...] = ()
    """What undoes the set-up of a pulse."""

    def how_to_switch_off(self) -> SwitchOff:
        undone = (setting.command for setting in self._after_a_pulse)
        return SwitchOff((*_STOP, ":SOUR:VOLT 0", *undone), ":OUTP?", ("0",), settle=0.01)

    def check_pulse(self, base: float, volts: float, seconds: float) -> None:
        super().check_pulse(base, volts, seconds)
        if base != 0:
            raise self._cannot(
                f"pulse from {base:g} V, since it ends a pulse by switching off",
                "Start from 0 V, or use a B2900 or a 2600B",
            )

    def _output(self, on: bool) -> ScpiSetting:
        return ScpiSetting(":OUTP", on)

    def _switch_off_first(self) -> None:
        super()._switch_off_first()
        self.link.after_clear = ()

    def _launch_pulse(self) -> None:
        self.link.after_clear = _STOP
        super()._launch_pulse()

    def _end_pulse(self, state: Sourcing, base: float) -> None:
        self.link.write(":ABOR")
        self.driver.exchange(self._output(False), *self._after_a_pulse)
        self.link.after_clear = ()
        self._move(state, base)
        self._switch_on()
