"""One passing fault at a random exchange: the job finishes, or fails; it never lies."""

import math
import random
import re
from contextlib import suppress

import numpy as np
import pytest
from pyvisa.constants import StatusCode
from pyvisa.errors import VisaIOError

from synbench.core.capabilities import (
    CaptureSetup,
    MeterSetup,
    PulseSetup,
    ScopeInput,
    SourceSetup,
    TimedSource,
    Trigger,
)
from synbench.core.errors import BenchFault, CaptureError
from synbench.core.trains import Burst, Pattern
from synbench.sim_backends.faults import KINDS, Fault

RUNS = 80


def fail(status):
    def spoil(data):
        raise VisaIOError(status)

    return spoil


def twice(data):
    return data * 2 if b"?" in data else data


SPOILT_WRITES = [lambda data: b"", lambda data: b"X" + data, twice, fail(StatusCode.error_io)]
SPOILT_READS = [
    lambda data: b"\n",
    lambda data: data[:1] + b"\xfe" + data[1:],
    fail(StatusCode.error_timeout),
    fail(StatusCode.error_connection_lost),
]


def source_job(it):
    channel = it.driver.channel(1)
    channel.source_voltage(SourceSetup(2.0, 1e-3, 5.5))
    if isinstance(channel, TimedSource):
        channel.start_pulse(5.0, 0.1)
        assert channel.finish_pulse().flag == ""
    for volts in (0.5, 1.0, 4.0, 1.5):
        channel.set_voltage(volts)
        it.clock.sleep(1)
        reading = channel.read_voltage(MeterSetup(5.0))
        assert (reading.value, reading.flag) == (pytest.approx(volts, abs=0.05), "")


def capture_job(it):
    generator, scope = it.drivers["gen"].channel(1), it.drivers["scope"]
    generator.source_pulses(PulseSetup(math.inf, -0.3, 5.3))
    for train in (Burst(7, 1e-3, 1e-4), Pattern.of(np.array([0, 2e-3, 3e-3]), 1e-4, 5e-5)):
        trace = None
        for _ in range(2):
            with suppress(CaptureError):
                generator.load_train(train, 0.0, 3.0)
                scope.arm(CaptureSetup((ScopeInput(1, 0, 3),), 0.01, 2e-5, Trigger(1, 1.5)))
                generator.fire()
                generator.finish_train()
                trace = scope.collect()[1]
                break
        high = trace.values > 1.5
        assert np.sum(high[1:] & ~high[:-1]) == train.count


def spoil_one(it, exchange, chance):
    spoil = chance.choice(SPOILT_WRITES + SPOILT_READS)
    it.struck = False

    def once(data):
        if it.struck or len(it.sent) <= exchange:
            return data
        it.struck = True
        return spoil(data)

    if spoil in SPOILT_WRITES:
        it.on_write = once
    else:
        it.on_read = lambda command, data: once(data)


each_job = pytest.mark.parametrize(
    "drivers",
    [
        "keithley-2400",
        "keithley-2450",
        "keithley-2600",
        "keysight-b2900",
        "keysight-e36312a",
        "rigol-dp800",
        "keysight-33500b keysight-dsox3000",
        "rigol-dg1000z rigol-ds1000z",
    ],
)


@each_job
@pytest.mark.campaign(2)
def test_nine_jobs_in_ten_survive_a_passing_fault(lab, loop, drivers):
    names, chance, failures = drivers.split(), random.Random(0), []
    make, job = (lab, source_job) if len(names) == 1 else (loop, capture_job)
    job(clean := make(*names))
    for _ in range(RUNS):
        it = make(*names)
        spoil_one(it, chance.randrange(len(clean.sent)), chance)
        try:
            job(it)
        except BenchFault as fault:
            failures.append(str(fault))
        assert it.struck
        assert sum(bool(re.search(r"^:INIT.*OPC$|initiate", line)) for line in it.sent) <= 1
    assert len(failures) <= RUNS / 10, failures


@each_job
@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if kind.passing])
@pytest.mark.campaign(48)
def test_every_job_survives_each_passing_fault_of_the_simulator(lab, loop, drivers, kind):
    names = drivers.split()
    make, job = (lab, source_job) if len(names) == 1 else (loop, capture_job)
    job(clean := make(*names))
    for message in (0, len(clean.sent) // 3, 2 * len(clean.sent) // 3):
        job(make(*names, faults=(Fault(kind, at=message),)))
