import pytest

from synbench.importing import read_file


def _rows(form):
    return "".join(form.format(n=n, t=n * 1e-3 - 2e-3, v=n / 4 + 0.125) + "\n" for n in range(12))


def _side_by_side(channels):
    settings = [
        "Record Length,1.200000e+01",
        "Sample Interval,1e-03",
        "Source,{}",
        "Vertical Units,V",
    ]
    lines = zip(settings + [","] * 8, _rows("{t:16.12f},{v:10.5f},").splitlines(), strict=True)
    return "".join(",".join(f"{a.format(c)},,{b}" for c in channels) + "\n" for a, b in lines)


_PAIRS = _rows("{t:+.5E},{v:+.5E}")
_STAMPS = "".join(f"2026-03-01T10:00:00.{n:03}000000+01:00,{n % 2}\n" for n in range(12))
_BUFFER = (
    "Style,Standard\nAppend Mode,1\nCount,12\nBase Time Fractional,.5\n"
    "Index,Reading,Unit,Range Digits,Origin,Value,Unit,Date,Time,Fractional Seconds\n"
) + _rows("{n},{v},Volt DC,10,Main,1e-6,Amp DC,02/03/2026,10:00:00,.{n:03}")
_MDM = (
    "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n  VG V G GROUND SMU1 0.1 LIN 1 0 1 12 0.1\n"
    "  VD V D GROUND SMU2 0.1 LIST 2 2 0.1 1.8\n"
    " ICCAP_OUTPUTS\n  ID I D GROUND SMU2 B\nEND_HEADER\n"
) + "".join(
    f"\nBEGIN_DB\n ICCAP_VAR VD {vd}\n\n #VG ID\n{_rows('  {v}   {n}e-009')}END_DB\n"
    for vd in (0.1, 1.8)
)

_EASYEXPERT = (
    "SetupTitle, Sampling\nTestParameter, Channel.VName, Out, Bias\n"
    "TestParameter, Channel.Time, Time\nTestParameter, Measurement.Bias.Source, 0, 3\n"
    "Dimension1, 12, 12\nDimension2, 1, 1\nDataName, Time, Out\n"
) + _rows("DataValue, {t}, {v}")
_SIGLENT_BESIDE = "Record Length,12,,Source,CH1\nSample Interval,CH1:1e-3,,Second,Volt\n" + "".join(
    f"{setting},,{pair}\n"
    for setting, pair in zip(["Horizontal Scale,0.5"] + [","] * 11, _PAIRS.split(), strict=True)
)

# Each holds 12 samples, 1 ms apart, from 0.125 V in steps of 0.25 V.
_WAVEFORMS = {
    "keysight": "x-axis,1\nsecond,Volt\n" + _PAIRS,
    "rigol": "X,CH1,Start,Increment,\nSequence,Volt,-2e-03,1e-03\n" + _rows("{n},{v:.3e},"),
    "rigol e": "X,CH1,\nSecond,Volt,\n" + _rows("{t:.4e},{v:.3e},"),
    "rigol b": ",CH1\nSecond,Volt\n" + _rows("{t:.4e},{v:.3e}, "),
    "rigol screen": "Time(s),CH1V\n" + _PAIRS,
    "rigol memory": "CH1V,t0 =-2.000000e-03, tInc = 1.000000e-03,\n" + _rows("{v:+.6e},,"),
    "rigol seconds": "CH1(V),t0 = -2e-03s, tInc = 1e-03s,\n" + _rows("{v:+.6e},,"),
    "rigol both": "Time(s),CH1(V),t0 = -2e-03s, tInc = 1e-03s,\n" + _rows("{t},{v:+.6e},,"),
    "keysight-easyexpert": _EASYEXPERT,
    "siglent beside": _SIGLENT_BESIDE,
    "siglent": "Source,CH1\nSecond,Volt\n" + _PAIRS,
    "siglent settings": "Record Length,12\nVertical Units,CH1:V,,\n\nSource,CH1\nSecond,Value\n"
    + _PAIRS,
    "lecroy": "LECROYWR640Zi,1,Waveform\nSegments,1,SegmentSize,12\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,24-Feb-2016 16:34:36,0\nTime,Ampl\n" + _PAIRS,
    "tektronix": "Model,MSO3012\n\nRecord Length,12,\nVertical Units,V,V\n,,\nLabel,,\nTIME,CH1\n"
    + _PAIRS,
    "tektronix mixed": "Model,MSO4104\nVertical Units,V,,,\nTIME,CH1,,TIME,D0\n"
    + _rows("{t},{v},,{t},1"),
    "tektronix-tds": _side_by_side(["CH1"]),
    "tektronix-tds two": _side_by_side(["CH1", "CH2"]),
    "saleae": "Time [s],Channel 0\n" + _rows("{t:.9f},{v}"),
    "keithley-kickstart": "\tInstrument,\tSMU\n\t.Model,\t2450\n\n"
    "Index,SMU-1 Time (s),SMU-1 Voltage (V)\n" + _rows('"{n}","{t}","{v}"'),
    "keithley-kickstart statistics": '"Index","SMU-1 Time (s)","SMU-1 Voltage (V)"\n'
    + _rows('"{n}","{t}","{v}"')
    + '\n"Min","0","0.125"\n"Max","1","2.875"\n',
    "keithley-buffer": _BUFFER,
    "pymeasure": "#Procedure: <lab.Sweep>\n#Parameters:\n#\tPoints: 12\n#Data:\nV (V),Time (s)\n"
    + _rows("{v},{t}"),
    "table": "t/ms,vout_mV\n" + "".join(f"{n},{n * 250 + 125}\n" for n in range(12)),
    "table units": "My run\n\nTime,Channel A\n(ms),(V)\n\n" + _rows("{n},{v}"),
    "table spaces": "# Time (s)  Vm (V)\n" + _rows("  {t:8.4f}   {v:8.4f} "),
    "table rows": "time,"
    + _rows("{t}").strip().replace("\n", ",")
    + "\nvm,"
    + _rows("{v}").strip().replace("\n", ",")
    + "\n",
}
_OTHERS = {"iccap-mdm": _MDM, "saleae stamps": "Time [s],Vin\n" + _STAMPS}


@pytest.fixture(params=_WAVEFORMS)
def waveform(request):
    """A format's name, and a file of it."""
    return request.param.split()[0], _WAVEFORMS[request.param]


@pytest.fixture(scope="session")
def samples():
    return _WAVEFORMS | _OTHERS


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "file.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, **options)

    return read
