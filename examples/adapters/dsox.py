"""A Keysight DSOX through PyMeasure. It has run on the simulated DSOX3024T only."""

import time

import numpy as np
from pymeasure.instruments.keysight import KeysightDSOX1102G

from synbench import ScopeAdapter


def scope(resource):
    dsox = KeysightDSOX1102G(resource, read_termination="\n", write_termination="\n")

    def arm(setup):
        for each in setup.inputs:
            dsox.ch(each.channel).setup(
                display=True,
                coupling="ac" if each.ac else "dc",
                probe_attenuation=each.probe,
                vertical_range=each.high - each.low,
                offset=(each.high + each.low) / 2,
            )
        dsox.write(":TIM:REF CENT;:TRIG:SWE NORM")
        dsox.timebase_setup("main", setup.duration / 2, 1.1 * setup.duration)
        if edge := setup.trigger:
            dsox.write(f":TRIG:EDGE:SOUR CHAN{edge.channel};LEV {edge.level};SLOP POS")
        dsox.ask(":STOP;:AER?")  # Reading this flag clears it.
        dsox.single()
        while not int(dsox.ask(":AER?")):
            time.sleep(0.01)
        if not edge:
            dsox.write(":TRIG:FORC")

    def read(channel):
        volts, about = dsox.download_data(f"channel{channel}")
        return about["xorigin"] + about["xincrement"] * np.arange(len(volts)), volts

    return ScopeAdapter(
        arm=arm,
        done=lambda: not int(dsox.ask(":OPER:COND?")) & 8,
        read=read,
        close=dsox.adapter.close,
    )
