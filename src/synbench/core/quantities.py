"""Values as people type and read them: `14.5V`, `0.9 nA`, `10 min`, `100Hz:1kHz:100Hz`."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from itertools import pairwise
from numbers import Real

from synbench.core.errors import Refused
from synbench.core.wiring import ZERO_CELSIUS

LONGEST_LIST = 10_000
_LONGEST_TEXT = 100

_PREFIXES = {
    "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3,
    "": 0, "k": 3, "K": 3, "M": 6, "G": 9,
}  # fmt: skip
_SPELLINGS = {
    "V": ("V", "v"),
    "Hz": ("Hz", "hz", "HZ"),
    "s": ("s", "sec"),
    "ohm": ("ohm", "Ohm", "ohms", "Ω"),
}
_UNPREFIXED = {
    "s": {"min": "60", "h": "3600", "d": "86400"},
    "": {"%": "0.01"},
}
_VALUE = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*(.*)", re.S)
_CELSIUS = re.compile(r"(°|o|deg\.?)?\s*C|degc|celsius")
_PER_DECADE = re.compile(r"\s*([0-9]{1,4})\s*/\s*dec(ade)?\s*", re.I)
_BARE_INTEGER = re.compile(r"\s*[+-]?[0-9]+")


def parse_quantity(given: object, unit: str) -> float:
    """A number in SI units. Text may carry a prefix and `unit`, and no other unit.

    The parser is our own because it is told the unit: one that must guess reads `10 min` as
    milli-inches and `5,3 V` as 53 V.
    """
    if isinstance(given, str):
        value = _parse_text(given, unit)
    elif isinstance(given, Real) and not isinstance(given, bool):
        value = float(given) if abs(given) < 1e300 else math.inf  # type: ignore[operator]
    else:
        raise Refused(f"{given!r:.80} is not a number. Write it like {_example(unit)}.")
    if not math.isfinite(value):
        raise Refused(f"{given!r:.80} is not a finite number. Write it like {_example(unit)}.")
    return value


def parse_quantities(given: object, unit: str) -> tuple[float, ...]:
    """A list: `1Hz,2Hz`, `1Hz:9Hz:2Hz` or `1Hz:1kHz:5/dec` with both ends, a sequence, or one."""
    values: list[float] = []
    items: Iterable[object]
    if isinstance(given, str):
        items = _split_list(given)
    else:
        items = given if isinstance(given, Iterable) else [given]
    for item in items:
        if isinstance(item, str) and ":" in item:
            values += _expand_range(item, unit)
        else:
            values.append(parse_quantity(item, unit))
        if len(values) > LONGEST_LIST:
            raise Refused(f"the list has more than {LONGEST_LIST:,} values. Shorten it.")
    if not values:
        raise Refused(f"the list is empty. Give at least one value, like {_example(unit)}.")
    return tuple(values)


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """`0.00216, "V"` as `2.16 mV`."""
    if not math.isfinite(value):
        return "n/a"
    if not unit or (unit == "s" and 1 <= abs(value) < 1e6):
        number = f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"
        return f"{number} {unit}".strip()
    if 0 < abs(value) < 1e-18:  # Below the last prefix that people know.
        return f"{value * 1e18:.{digits}g} a{unit}"
    from quantiphy import Quantity

    return str(Quantity(value, unit).render(prec=digits - 1)).replace(" u", " µ")


def parse_difference(given: object, unit: str) -> float:
    """Like `parse_quantity`, but 5 °C is 5 K."""
    if unit == "K" and isinstance(given, str):
        given = re.sub(f"({_CELSIUS.pattern})\\s*$", "K", unicodedata.normalize("NFKC", given))
    return parse_quantity(given, unit)


def format_temperature(kelvin: float) -> str:
    return f"{kelvin - ZERO_CELSIUS:.5g} °C ({kelvin:.6g} K)"


def _parse_text(given: str, unit: str) -> float:
    if len(given) > _LONGEST_TEXT:
        raise Refused(f"{given[:20]!r}… is too long for a value. Write it like {_example(unit)}.")
    if re.search("[⁰¹²³⁴-⁹]", given):  # Normalising would turn 10⁴ into 104.
        raise Refused(f"{given!r} has a superscript. Write a power of ten like 1e4.")
    text = unicodedata.normalize("NFKC", given).replace("−", "-").strip()
    if "," in text:
        raise Refused(
            f"{given!r} has a comma, which could be a decimal mark or a separator. "
            "Write one number, with a point for decimals."
        )
    match = _VALUE.fullmatch(text)
    if not match:
        raise Refused(f"{given!r} is not a number. Write it like {_example(unit)}.")
    if unit == "K" and _CELSIUS.fullmatch(match[2]):
        return float(Decimal(match[1]) + Decimal(repr(ZERO_CELSIUS)))
    factor = _factor(match[2], unit)
    if factor is None:
        wanted = f"a value in {unit}" if unit else "a plain number"
        raise Refused(
            f"{given!r} has the wrong unit: {wanted} is needed. Write it like {_example(unit)}."
        )
    # Decimal keeps `5300 mV` exactly equal to a limit of 5.3.
    return float(Decimal(match[1]) * factor)


def _factor(suffix: str, unit: str) -> Decimal | None:
    if not suffix:
        return Decimal(1)
    if suffix in _UNPREFIXED.get(unit, {}):
        return Decimal(_UNPREFIXED[unit][suffix])
    if "/" in unit and "/" in suffix:
        parts = zip(suffix.split("/", 1), unit.split("/", 1), strict=True)
        above, below = (_factor(typed.strip() or "?", wanted) for typed, wanted in parts)
        return above / below if above and below else None
    if not unit:
        return Decimal(10) ** _PREFIXES[suffix] if suffix in ("k", "K", "M") else None
    for spelling in _SPELLINGS.get(unit, (unit,)):
        prefix = suffix.removesuffix(spelling)
        if prefix != suffix and prefix in _PREFIXES:
            return Decimal(10) ** _PREFIXES[prefix]
    return None


def _split_list(text: str) -> list[str]:
    items = text.strip().removeprefix("[").removesuffix("]").rstrip(", ").split(",")
    for before, after in pairwise(items):
        # `1,5kHz` and `1,000` read as one number to half the world.
        ends_bare = _BARE_INTEGER.fullmatch(before.rpartition(":")[2])
        is_fraction = len(items) == 2 and before.strip("+- ") == "0" and after[:1].isdigit()
        if is_fraction or (ends_bare and re.match(r"0[0-9]|[0-9]+\s*[^0-9.eE:\s]", after)):
            raise Refused(
                f"the comma in '{before},{after}' could be a decimal mark or a separator. "
                "Use a point for decimals, and give every value its unit."
            )
    return items


def _expand_range(text: str, unit: str) -> list[float]:
    parts = text.split(":")
    if len(parts) != 3:
        raise Refused(f"{text[:80]!r} is not a range. Write it as FIRST:LAST:STEP.")
    first, last = (Decimal(repr(parse_quantity(part, unit))) for part in parts[:2])
    if by_ratio := _PER_DECADE.fullmatch(parts[2]):
        return _by_ratio(text, float(first), float(last), int(by_ratio[1]))
    step = Decimal(repr(parse_difference(parts[2], unit)))
    if step == 0:
        raise Refused(f"the range {text!r} has a step of zero. Write it as FIRST:LAST:STEP.")
    steps = abs((last - first) / step)
    if steps >= LONGEST_LIST:
        raise Refused(f"the range {text!r} has more than {LONGEST_LIST:,} values. Widen its step.")
    if abs(steps - round(steps)) > Decimal("1e-6"):
        raise Refused(f"the range {text!r} does not land on its last value. Change its step.")
    return [float(first + step.copy_sign(last - first) * n) for n in range(round(steps) + 1)]


def _by_ratio(text: str, first: float, last: float, per_decade: int) -> list[float]:
    """With both ends, in equal ratios, and with at least as many to a decade as were asked for."""
    if not per_decade:
        raise Refused(
            f"the range {text!r} has no values in a decade. Write it like 1pA:1nA:10/dec."
        )
    if not (first and last) or (first < 0) != (last < 0):
        raise Refused(
            f"the range {text!r} goes by ratio, so it cannot hold or cross zero. "
            "Write it like 1pA:1nA:10/dec."
        )
    decades = math.log10(abs(last)) - math.log10(abs(first))
    if (steps := math.ceil(abs(decades) * per_decade - 1e-9)) >= LONGEST_LIST:
        raise Refused(f"the range {text!r} has more than {LONGEST_LIST:,} values. Widen its step.")
    return [*(float(f"{first * 10 ** (decades * n / steps):.12g}") for n in range(steps)), last]


def _example(unit: str) -> str:
    return {"": "0.5", "A": "'0.9 nA'", "K": "'40 °C' or '300 K'", "s": "'100 us' or '10 min'"}.get(
        unit, f"'1.5 {unit}'"
    )


def format_duration(seconds: float) -> str:
    """Roughly, for a person who waits: `40 s`, `12.5 min`, `3 h`."""
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{max(round(seconds), 1)} s"
