"""What one cell holds: a number in any locale's spelling, a date, a gap or text."""

import math
import re
import unicodedata
from enum import Enum, auto

from synbench.core.errors import Refused

OVERFLOW = 9e37
"""SCPI instruments write 9.9e37 for an overflow and 9.91e37 for no reading."""

_LONGEST = 400
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*|,[0-9]+)?|[.,][0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[,'’][0-9]{3})+(?:\.[0-9]+)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:[.'’][0-9]{3})+(?:,[0-9]+)?"),
}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GAP = re.compile(
    r"|[-*?#]+|x|[+-]?(?:nan|inf|infinity|∞)|n/?a|null|none|#[a-z/0]+[!?]|#n/a|#nv|#ref|-?1\.#[a-z]+0*"
    r"|[+-]?(?:overflow|ovflw?|ovld|overload|overrange|ol)",
    re.I,
)
_CLOCK = r"[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[AP]M)?"
_DATE = r"(?:[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]{1,2}|[0-9]{1,2}[-/.][0-9]{1,2}[-/.][0-9]{2,4})"
_STAMP = re.compile(rf"{_CLOCK}|{_DATE}(?:[T ]{_CLOCK} ?(?:Z|UTC|[+-][0-9:]{{2,5}})?)?", re.I)
_COMMENT = re.compile(r"\s*(?:[#%!]|//|```)")


class Kind(Enum):
    NUMBER = auto()
    STAMP = auto()
    TEXT = auto()
    GAP = auto()


def tidy(cell: str) -> str:
    """Without padding, and with full-width and typographic forms made plain."""
    if not cell.isascii():
        # Superscripts stay, or 10⁴ would become 104.
        parts = re.split("([⁰¹²³⁴-⁹]+)", cell)
        parts[::2] = [unicodedata.normalize("NFKC", part) for part in parts[::2]]
        cell = re.sub("[\ufeff\u200b]", "", "".join(parts)).replace("−", "-")
    return cell.strip().rstrip("\x1a")


def kind(cell: str) -> Kind:
    if len(cell) > _LONGEST:
        return Kind.TEXT
    if _NUMBER.fullmatch(cell) or any(form.fullmatch(cell) for form in _GROUPED.values()):
        return Kind.NUMBER
    if _GAP.fullmatch(cell):
        return Kind.GAP
    return Kind.STAMP if _STAMP.fullmatch(cell) else Kind.TEXT


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not re.match(r"\s*#(?:N/A|NV|REF\b|[A-Z/0]+[!?])", line)


def decimal_mark(cells: list[str], otherwise: str = ".") -> str:
    """The mark that most of these numbers prove. `1,234` proves nothing."""
    proofs = [c for c in cells if kind(c) is Kind.NUMBER and not _EITHER.fullmatch(c)]
    commas = sum(cell.rfind(",") > cell.rfind(".") and cell.count(",") == 1 for cell in proofs)
    points = sum(cell.rfind(".") > cell.rfind(",") and cell.count(".") == 1 for cell in proofs)
    return otherwise if commas == points else "," if commas > points else "."


def number(cell: str, decimal: str = ".", certain: bool = False) -> float:
    """NaN for a gap. Unless the mark is `certain`, the other one may be a decimal mark too."""
    found = kind(cell)
    if found is Kind.GAP:
        return math.nan
    if found is not Kind.NUMBER:
        raise Refused(f"{cell[:40]!r} is not a number. Correct it, or remove the line.")
    if _EITHER.fullmatch(cell) and decimal not in cell and not certain:
        raise Refused(
            f"the mark in {cell!r} could stand before decimals or thousands. "
            "Name the decimal mark: --decimal . or --decimal ,"
        )
    for mark in (decimal, "." if decimal == "," else ","):
        if _NUMBER.fullmatch(cell) and not (mark == decimal and _GROUPED[mark].fullmatch(cell)):
            break
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(f"[^0-9{mark}+-]", "", cell)
            break
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def looks_cut(last: str, earlier: list[str]) -> bool:
    """Whether a file's final cell lacks an ending that all the cells above it have."""
    earlier = [cell for cell in earlier if kind(cell) is Kind.NUMBER]
    if len(earlier) < 3 or (last and kind(last) is Kind.GAP and last != "-"):
        return False
    if kind(last) is not Kind.NUMBER:
        return True
    decimals, exponents = zip(*map(_digits, earlier), strict=True)
    own_decimals, own_exponent = _digits(last)
    if len(set(decimals)) == 1 and len(earlier) >= 8 and own_decimals < decimals[0]:
        return True
    # A shortest-form writer drops the exponent from 0.0001 up, and for zero.
    return own_exponent < min(exponents) and not re.fullmatch(r"-?0(?:[.,]0[0-9]*)?", last)


def _digits(cell: str) -> tuple[int, int]:
    mantissa, _, exponent = cell.lower().replace(",", ".").partition("e")
    return len(mantissa.partition(".")[2]), len(exponent.lstrip("+-"))
