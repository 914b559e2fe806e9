"""The binary files of scopes, through RigolWFM.

Its `Wfm` takes most traces for volts against time, and knows no segments. Where a format says more,
the library's parser of that format is used, or the fields are looked up beside it.
"""

import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from synbench.core.errors import Refused
from synbench.importing.columns import Column
from synbench.importing.libraries import parsing
from synbench.importing.parts import by_axis, check_size, cut, stacked
from synbench.importing.source import Reading
from synbench.importing.table import TIME
from synbench.importing.units import Unit, parse_unit, with_unit

_LIBRARY, _WHAT = "RigolWFM", "a scope's binary file"
_KEYSIGHT_UNITS = {1: "V", 2: "s", 4: "A", 5: "dB", 6: "Hz"}
_KEYSIGHT_BUFFERS = {2: " max", 3: " min"}
_WITHOUT_UNITS = ("tek", "yokogawa")
_MAKERS = {"tek": "tektronix", "siglent": "siglent", "yokogawa": "yokogawa", "lecroy": "lecroy"}


def read_other(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    with parsing(_LIBRARY, _WHAT):
        from RigolWFM.wfm import Wfm  # type: ignore[import-untyped]

        found = Wfm.from_file(str(path))
        if found.frame_count > 1 or found.iq_info:
            raise Refused("FastFrame and IQ captures cannot be read. Export the file as CSV.")
        family = found.parser_name.partition("_")[0]
        traces = []
        for channel in found.channels:
            symbol = {"v": "V", "a": "A", "w": "W"}.get(getattr(channel.unit, "name", ""))
            unit = Unit(symbol or "V", guessed=not symbol or family in _WITHOUT_UNITS)
            name = channel.name.replace(" ", "")
            traces.append(_trace(_axis("s", channel.times), name, unit, channel.volts))
        for name, levels in found.logic_channels.items():
            traces.append(_trace(_axis("s", found.logic_times), name, Unit(""), levels))
        if family == "wfm1000z":
            reading.notes.append(
                "A DS1000Z's .wfm holds codes of unknown scale: levels may be off by most of a "
                "division, and amplitudes by a fifth. Use it for times, and the CSV for volts."
            )
        elif family.startswith("wfm"):
            reading.notes.append(
                "Rigol does not publish this layout, and the levels may be off. "
                "Compare one capture with the scope's own CSV."
            )
        reading.metadata["model"] = str(found.header_name)[:200]
        return f"{_MAKERS.get(family, 'rigol')}-binary", stacked(reading, by_axis(traces))


def read_lecroy(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    with path.open("rb") as stream:
        descriptor = b"".join(stream.read(500).partition(b"WAVEDESC")[1:])
    if not descriptor[16:].startswith(b"LECROY_2"):
        raise Refused("only LeCroy's templates 2.x can be read. Export the file as CSV.")
    name, part = read_other(path, reading)
    # The places are those of LeCroy's template: COMM_ORDER, SUBARRAY_COUNT, VERTUNIT and HORUNIT.
    [segments] = struct.unpack_from("<i" if descriptor[34] else ">i", descriptor, 144)
    y_unit, x_unit = (descriptor[at : at + 48].partition(b"\0")[0] for at in (196, 244))
    axis = _axis(x_unit.decode("latin-1"), part[0].values)
    trace = Column(*with_unit(part[1].name, y_unit.decode("latin-1")), part[1].values)
    size, rest = divmod(len(trace.values), max(segments, 1))
    if rest:
        raise Refused(f"the file is damaged: its points do not make {segments} segments.")
    parts = cut([axis, trace], range(size, len(trace.values), size))
    return name, stacked(reading, [[parts[0][0], each[1]] for each in parts])


def read_keysight(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    with parsing(_LIBRARY, _WHAT):
        from RigolWFM.agilent_agxx_bin import AgilentAgxxBin  # type: ignore[import-untyped]

        segments: dict[int, list[tuple[Column, Column]]] = {}
        with AgilentAgxxBin.from_file(str(path)) as found:
            for waveform in found.waveforms:
                header = waveform.wfm_header
                reading.metadata.setdefault("model", header.frame_string[:200])
                for buffer in waveform.buffers:
                    segments.setdefault(header.segment_index, []).append(_buffer(header, buffer))
        parts = [part for traces in segments.values() for part in by_axis(traces)]
        return "keysight-binary", stacked(reading, parts)


def _buffer(header: Any, buffer: Any) -> tuple[Column, Column]:
    kind = int(buffer.data_header.buffer_type)
    values = np.frombuffer(
        buffer.data_raw, {1: "<f4", 2: "<f4", 3: "<f4", 4: "<i4"}.get(kind, "u1")
    )
    if len(values) != header.n_pts:
        raise ValueError(f"it announces {header.n_pts} points and has {len(values)}")
    times = header.x_origin + header.x_increment * np.arange(len(values))
    label = header.waveform_label.strip()
    name = "CH" * label.isdecimal() + label + _KEYSIGHT_BUFFERS.get(kind, "")
    unit = Unit(_KEYSIGHT_UNITS.get(int(header.y_units), "") if kind <= 3 else "")
    return _trace(_axis(_KEYSIGHT_UNITS.get(int(header.x_units), ""), times), name, unit, values)


def read_isf(path: Path, reading: Reading) -> tuple[str, list[Column]]:
    """One curve after another, each with its preamble."""
    with parsing(_LIBRARY, _WHAT):
        from RigolWFM.tektronix_internal_isf import TektronixInternalIsf  # type: ignore[import-untyped]

        content, traces = path.read_bytes(), []
        while content.strip():
            found = TektronixInternalIsf.from_bytes(content)
            pairs = re.findall(r'(\w+) ("[^"]*"|[^;]*);', found.header_text[:4000])
            preamble = {name: value.strip('"') for name, value in pairs}
            reading.metadata.update(preamble | reading.metadata)
            size = int(found.byte_count_str)
            traces += _curve(preamble, found.curve_data[:size], reading)
            check_size(len(traces), 1)
            content = found.curve_data[size:]
        return "tektronix-binary", stacked(reading, by_axis(traces))


def _curve(preamble: dict[str, str], data: bytes, reading: Reading) -> list[tuple[Column, Column]]:
    def field(start: str, otherwise: str = "") -> str:
        """A name may be cut to its first letters, as in `YMU` for `YMULT`."""
        values = (value for name, value in preamble.items() if name.startswith(start))
        if not (value := next(values, otherwise)):
            raise ValueError(f"the preamble lacks {start}")
        return value

    kind = {"RI": "i", "RP": "u", "FP": "f"}[field("BN_F")]
    order = {"MSB": ">", "LSB": "<"}[field("BYT_O")]
    width = int(field("BYT_N"))
    codes = np.frombuffer(data, f"{order}{kind}{width}", len(data) // width)
    reading.expect_rows(len(codes), int(field("NR_P")))
    values = (codes.astype(float) - float(field("YOF"))) * float(field("YMU")) + float(field("YZE"))
    times = (np.arange(len(codes)) - float(field("PT_O", "0"))) * float(field("XIN"))
    times += float(field("XZE"))
    name, unit = with_unit(field("WFI", "value").partition(",")[0], field("YUN", "V"))
    if not field("PT_F", "Y").startswith("ENV"):
        return [_trace(_axis(field("XUN", "s"), times), name, unit, values)]
    axis, pairs = _axis(field("XUN", "s"), times[::2]), np.sort(values.reshape(-1, 2))
    return [
        _trace(axis, f"{name} {end}", unit, pairs[:, n]) for n, end in enumerate(("min", "max"))
    ]


def _axis(written: str, values: Any) -> Column:
    unit = parse_unit(written, "s") or Unit("")
    name = {"s": TIME, "Hz": "frequency"}.get(unit.symbol, "x")
    return Column(name, unit, np.array(values, dtype=float))


def _trace(axis: Column, name: str, unit: Unit | None, values: Any) -> tuple[Column, Column]:
    steps = np.diff(axis.values)
    if np.shape(values) != axis.values.shape or not (np.isfinite(steps) & (steps > 0)).all():
        raise ValueError(f"the times of {name} do not fit its samples")
    return axis, Column(name, unit, np.array(values, dtype=float))
