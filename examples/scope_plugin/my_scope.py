"""A driver for the first input of a Keysight InfiniiVision scope, and a simulation of it."""

import numpy as np

from synbench import Refused
from synbench.extend import (
    Accuracy,
    Choice,
    Driver,
    Number,
    SimulatedInstrument,
    Trace,
    Wait,
    block,
    command,
    setting,
)

POINTS = 1000


class Scope(Driver):
    name, title, channels = "my-scope", "InfiniiVision scope", 1
    identity = "DSO-X"  # A pattern that the reply to *IDN? must contain.

    def longest_capture(self, interval, channels):
        return 0.9 * POINTS * interval

    def arm(self, setup):
        if setup.trigger:
            raise Refused("this driver cannot trigger. Capture without a stimulus.")
        (self.input,) = setup.inputs
        self.seconds = setup.duration / 0.9
        self.span = 1.25 * (self.input.high - self.input.low)
        self.middle = (self.input.high + self.input.low) / 2
        self.link.write(f"*RST;:TIM:RANG {self.seconds};:WAV:FORM ASC;:WAV:POIN {POINTS}")
        self.link.write(f":CHAN1:PROB {self.input.probe};RANG {self.span};OFFS {self.middle}")
        self.check_errors()

    def collect(self):
        self.link.query(":DIG;*OPC?", wait=self.seconds)
        volts = np.array(self.link.query_block(":WAV:DATA?").decode().split(","), float)
        interval = float(self.link.query(":WAV:XINC?"))
        clipped = bool(np.abs(volts - self.middle).max() > 0.49 * self.span)
        accuracy = Accuracy(gain=0.02, offset=0.03 * self.span)  # Assumed: see your data sheet.
        return {1: Trace(0.0, interval, volts, accuracy, self.span / 256, clipped)}


class SimulatedScope(SimulatedInstrument):
    name, identity = "my-scope", "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,MY{},07.50"

    seconds = setting("TIMebase:RANGe", Number(1e-8, 500), 1e-3)
    probe = setting("CHANnel#:PROBe", Number(0.1, 1000), 1.0)
    span = setting("CHANnel#:RANGe", Number(0.008, 400), 40.0)
    middle = setting("CHANnel#:OFFSet", Number(), 0.0)
    points = setting("WAVeform:POINts", Number(100, 1000, whole=True), 1000)
    form = setting("WAVeform:FORMat", Choice("ASCii"), "ASC")

    @command("DIGitize")
    def digitize(self):
        self.recording = self.terminal(1).record("V")
        self.after(self.seconds, self.recording.close)
        return Wait(until=lambda: not self.recording.is_open)

    @command("WAVeform:XINCrement?")
    def interval(self):
        return self.seconds / self.points

    @command("WAVeform:DATA?")
    def data(self):
        volts = self.recording.render(self.recording.start, self.interval(), int(self.points))
        volts *= self.probe / self.terminal(1).attenuation
        volts = volts.clip(self.middle - self.span / 2, self.middle + self.span / 2)
        return block(",".join(map(str, volts)).encode(), digits=8)
