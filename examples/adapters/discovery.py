"""An Analog Discovery through dwfpy. UNTRIED: it was written from dwfpy 1.2, and has never run."""

from functools import cache

import dwfpy
import numpy as np

from synbench import GeneratorAdapter, ScopeAdapter, Sine

POINTS = 8192


@cache
def device():
    """The scope and the generator share it."""
    discovery = dwfpy.Device()
    discovery.open()
    return discovery


def scope():
    inputs, taken = device().analog_input, {}

    def arm(setup):
        if setup.trigger or any(each.ac or each.probe != 1 for each in setup.inputs):
            raise ValueError("this adapter has no trigger, AC coupling or probes")
        for each in setup.inputs:
            middle, height = (each.high + each.low) / 2, each.high - each.low
            inputs[each.channel - 1].setup(range=height, offset=middle)
        rate = POINTS / (1.1 * setup.duration)
        inputs.setup_acquisition("single1", rate, POINTS, configure=True, start=True)
        taken["times"] = np.arange(POINTS) / inputs.frequency

    return ScopeAdapter(
        arm=arm,
        done=lambda: inputs.read_status(read_data=True) == dwfpy.Status.DONE,
        read=lambda channel: (taken["times"], inputs[channel - 1].get_data()),
        bits=14,
    )


def generator():
    output = device().analog_output[0]

    def play(wave, level):
        if not isinstance(wave, Sine):
            raise ValueError("this adapter plays only sines")
        output.setup("sine", wave.frequency, wave.amplitude, level, start=True)

    return GeneratorAdapter(
        set=lambda volts: output.setup("dc", amplitude=0, offset=volts, start=True),
        play=play,
        off=output.reset,
    )
