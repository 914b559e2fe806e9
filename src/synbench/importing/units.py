"""Units as column headings spell them, and the units that a bare name suggests."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    factor: float = 1.0
    guessed: bool = False


_PREFIXES = {
    "": 1.0, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3,
    "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9,
}  # fmt: skip
_PREFIX_WORDS = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M"}
_WORDS = {
    "s": "sec|second|sekunde|seconde",
    "V": "volt|vdc|vac|vrms|vpp",
    "A": "amp|ampere|ampère",
    "ohm": "ohm|ω",
    "Hz": "hz|hertz",
    "W": "watt",
    "F": "farad",
    "S": "siemens",
    "K": "kelvin",
}
_SYMBOLS = ("s", "V", "A", "W", "F", "S", "K", "m")
_WHOLE = {
    "min": Unit("s", 60), "minutes": Unit("s", 60), "h": Unit("s", 3600), "hours": Unit("s", 3600),
    "days": Unit("s", 86_400), "%": Unit("", 0.01), "percent": Unit("", 0.01),
    "degc": Unit("°C"), "deg c": Unit("°C"), "°c": Unit("°C"), "celsius": Unit("°C"),
    "a.u.": Unit(""),
    "db": Unit("dB"), "decibel": Unit("dB"), "dbv": Unit("dBV"), "dbm": Unit("dBm"),
}  # fmt: skip
_SUGGESTED = {
    "s": r"t|(?:(?:rel(?:ative)?\.?|elapsed|smu\S*|\w+-\d|ch\d)[ _]?)?time(?:[ _]?stamp)?s?"
    r"|sec|seconds?|zeit|temps|tiempo",
    "V": r"(?!val|var|vel)v_?[a-z]{0,4}\d*|.*voltage.*|volts?|(?:gate|drain|source|bulk)v|ch ?\d"
    r"|v-sweep",
    "A": r"i_?(?:[dgsbce]s?|in|out|syn|ref|mem|tau|bias|drain|gate)?\d*"
    r"|.*current.*|(?:gate|drain|source|bulk)i|i-sweep|\S+#branch",
}
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[{]([^()\[\]{}]*)[)\]}]([^()\[\]{}]*)")
_PROBE = re.compile(r"-?([VI](?:db|[a-z])?)\(([^()\s]+)\)", re.I)
"""SPICE's `V(out)` and `Id(M1)`: the bracket names a node or a part, even one called `s`."""
_FORMULA = re.compile(r".*\([^()]*\).*[-+*/(]\s*[VI][a-z]?\([^()\s]+\)", re.I)
_NO_NODE = re.compile(r".+/.*|a\.?u\.?|arb.*|norm.*|counts?|codes?|lsb|%|dB.*", re.I)
_OF_SMU = re.compile(r"smu\w*\.(time|v|i|r)(?:\[\d+\])*", re.I)
"""Keithley's scripts: `Smu1.V[1][1]`."""
_OF_STEP = re.compile(r"(?:gate|drain|source|bulk)([vi])\(\d+\)", re.I)
"""Clarius numbers the steps of a family: `DrainI(2)`."""
_LETTERS = {"time": "s", "v": "V", "i": "A", "r": "ohm"}
_NO_UNIT = re.compile(r"[-()\[\] ]*|value|sequence", re.I)
_SUFFIXED = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|_|\s+|,\s*)([^\s_/]+)|(CH\d)([VAW])", re.I)


def parse_unit(written: str, expected: str = "") -> Unit | None:
    """`expected` is what the column's name suggests: it tells seconds from siemens."""
    text = re.sub(r" ?\b[AD]C$", "", written.strip("()[]{} ")[:40])
    if text.lower() in _WHOLE:
        return _WHOLE[text.lower()]
    for word, prefix in _PREFIX_WORDS.items():
        text = re.sub(f"(?i)^{word}", prefix, text)
    for symbol, words in _WORDS.items():
        match = re.fullmatch(f"(.?)(?:{words})s?", text, re.I)
        if match and match[1] in _PREFIXES:
            return _prefixed(match[1], symbol)
    prefix, symbol = text[:-1], text[-1:]
    if text == "MS":
        symbol = "s"
    if symbol in _SYMBOLS and prefix in _PREFIXES and (symbol, expected) != ("S", "s"):
        return _prefixed(prefix, symbol)
    symbol = {"v": "V", "a": "A", "s": "s"}.get(symbol.lower(), "")
    if (
        symbol
        and prefix.lower() in _PREFIXES
        and (symbol == expected or not prefix or symbol == "V")
    ):
        return Unit(symbol, _PREFIXES[prefix.lower()], guessed=bool(prefix))
    return None


def _prefixed(prefix: str, symbol: str) -> Unit:
    if prefix == "M" and symbol in "sVAF":  # A heading in capitals: no chip sees a megavolt.
        return Unit(symbol, 1e-3, guessed=True)
    return Unit(symbol, _PREFIXES[prefix])


def is_unknown_unit(written: str) -> bool:
    return not _NO_UNIT.fullmatch(written) and parse_unit(written) is None


def with_unit(name: str, written: str) -> tuple[str, Unit | None]:
    """A unit that is not known stays in the name, so that none is guessed in its place."""
    unit = parse_unit(written, suggested_unit(name))
    if unit is None and is_unknown_unit(written) and not re.match(r"[-+]?[.,]?\d", written):
        return f"{name} ({written.strip('()[] ')[:40]})", None
    return name, unit


def suggested_unit(name: str) -> str:
    # `current (mA/um)` has a unit, though not one of ours.
    if name.endswith((")", "]")) or "/" in name:
        return ""
    return next((unit for unit, form in _SUGGESTED.items() if re.fullmatch(form, name, re.I)), "")


def probed_unit(name: str) -> str:
    """Of a vector of SPICE. The phase `vp(out)` has none: it may be in radians or degrees."""
    match = _PROBE.fullmatch(name)
    if not match or match[1].lower() in ("vp", "ip"):
        return ""
    return "dB" if match[1].lower().endswith("db") else _LETTERS[match[1][0].lower()]


def parse_heading(heading: str) -> tuple[str, Unit | None]:
    """`I (nA)`, `Time [s]`, `t/ms` or `vg_mV` as a name and a unit."""
    heading = " ".join(heading[:200].split())
    if match := _OF_SMU.fullmatch(heading) or _OF_STEP.fullmatch(heading):
        return heading, Unit(_LETTERS[match[1].lower()])
    if _FORMULA.fullmatch(heading):
        return heading, None
    if match := _BRACKETED.fullmatch(heading):
        name, expected = match[1] + match[3], suggested_unit(match[1].lstrip("-"))
        unit = parse_unit(match[2], expected)
        # In `V(s)` and `Trace (A) smoothed` the bracket is no unit.
        doubtful = match[3] or (expected and _PROBE.fullmatch(heading))
        if unit and (unit.symbol == expected or not doubtful):
            return name, unit
        if not match[3]:
            probed = "" if _NO_NODE.fullmatch(match[2]) else probed_unit(heading)
            return heading, Unit(probed, guessed=True) if probed else None
    if heading.startswith("in ") and (unit := parse_unit(heading[3:])):
        return "", unit
    if match := _SUFFIXED.fullmatch(heading):
        name, written = match[1] or match[3], match[2] or match[4]
        expected = "" if match[3] else suggested_unit(name)
        unit = parse_unit(written, expected)
        # `V_s` is a source's voltage, and `Channel A` is no current.
        plain = len(written) > 1 or written == "V" or match[3] or re.search("/| in ", heading)
        if unit and (unit.symbol == expected or (not expected and plain and written != "min")):
            return name, unit
    if re.fullmatch("(?i)(?:milli|micro|nano)?(?:sec|seconds?|volts?|amps?|amperes?)", heading):
        return heading, parse_unit(heading)
    return heading, None
