"""The commands that Keysight's and Rigol's oscilloscopes share."""

from synbench.sim_backends.instruments.scope import Scope, ScopeChannel
from synbench.sim_backends.scpi import command, setting
from synbench.sim_backends.scpi_values import BOOLEAN, Choice

CHANNELS = " ".join(f"CHANnel{n}" for n in range(1, 5))


class CommonInput(ScopeChannel):
    shown = setting("CHANnel#:DISPlay", BOOLEAN, lambda channel: channel.number == 1)
    inverted = setting("CHANnel#:INVert", BOOLEAN, False)
    vernier = setting("CHANnel#:VERNier", BOOLEAN, False)


class CommonScope(Scope):
    trigger_mode = setting("TRIGger:MODE", Choice("EDGE"), "EDGE")
    noise_reject = setting("TRIGger:NREJect", BOOLEAN, False)

    def preamble_fields(self) -> list[str]:
        raise NotImplementedError

    @command("RUN")
    def run(self) -> None:
        self._begin(single=False)

    @command("SINGle")
    def run_once(self) -> None:
        self._begin(single=True)

    @command("STOP")
    def stop(self) -> None:
        super().stop()

    @command("ACQuire:SRATe[:ANALog]?")
    def sample_rate(self) -> float:
        """Stopped, it is the rate of the record in memory, whatever has been set since."""
        capture = None if self.running else self.capture()
        return capture.plan.rate if capture else self.timing()[2]

    @command("WAVeform:PREamble?")
    def preamble(self) -> str:
        return ",".join(self.preamble_fields())

    @command("WAVeform:XINCrement?")
    def x_increment(self) -> str:
        return self.preamble_fields()[4]

    @command("WAVeform:XORigin?")
    def x_origin(self) -> str:
        return self.preamble_fields()[5]

    @command("WAVeform:XREFerence?")
    def x_reference(self) -> str:
        return self.preamble_fields()[6]

    @command("WAVeform:YINCrement?")
    def y_increment(self) -> str:
        return self.preamble_fields()[7]

    @command("WAVeform:YORigin?")
    def y_origin(self) -> str:
        return self.preamble_fields()[8]

    @command("WAVeform:YREFerence?")
    def y_reference(self) -> str:
        return self.preamble_fields()[9]
