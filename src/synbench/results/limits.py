"""Limits on results: reading them, and judging an interval against them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from synbench.core.errors import Refused, located, unknown
from synbench.core.estimate import Estimate
from synbench.core.quantities import format_quantity, parse_quantity
from synbench.core.schema import table_of
from synbench.records.manifest import StepRecord, Verdict

End = float | str | None
Limits = Mapping[str, tuple[End, End] | Mapping[str, End]]
"""By result: `(lowest, highest)` with None for an open end, or `{"min": ..., "max": ...}`."""


@dataclass(frozen=True)
class Judgement:
    """One limit, and how its result stands against it."""

    text: str
    status: Verdict
    reason: str = ""
    low: float | None = None
    high: float | None = None

    @property
    def word(self) -> str:
        return {"pass": "met", "fail": "missed", "inconclusive": "unsure"}[self.status]


def set_limits(record: StepRecord, limits: Limits, units: Mapping[str, str]) -> None:
    """`units` are those of the procedure's results. With none, only the form can be checked."""
    typed = {}
    for given, limit in limits.items():
        name = _spelt_as(given, units)
        if units and name not in units:
            raise unknown("result", given, units, "limits")
        with located(f"limits.{name}"):
            if units:
                record.limits[name] = _parse(_ends(limit), units[name])
            else:
                low, high = map(_unparsed, _ends(limit))
                typed[name] = low, high
    record.typed_limits = typed


def judge(record: StepRecord) -> dict[str, Judgement]:
    """Every limit of a step, against the results that it has now."""
    judged = {}
    for given, ends in {**record.limits, **record.typed_limits}.items():
        name = _spelt_as(given, record.results)
        if name in record.results:
            judged[name] = _judge(name, record.results[name].estimate, ends)
        else:
            low, high = (None if isinstance(end, str) else end for end in ends)
            reason = f"{name} has a limit, and the step gave no such result."
            judged[name] = Judgement(_show(ends, ""), "inconclusive", reason, low, high)
    return judged


def _judge(name: str, result: Estimate, ends: Sequence[End]) -> Judgement:
    try:
        low, high = _parse(ends, result.unit)
    except Refused as error:
        return Judgement(_show(ends, ""), "inconclusive", f"the limit on {name}: {error}")
    text = _show((low, high), result.unit)
    least, most = -math.inf if low is None else low, math.inf if high is None else high
    if result.within(least, most):
        return Judgement(text, "pass", "", low, high)
    if result.high < least or result.low > most:
        return Judgement(text, "fail", f"{name} is {result}, outside its limit: {text}.", low, high)
    reason = f"{name} is {result}, which neither meets nor misses its limit: {text}."
    return Judgement(text, "inconclusive", reason, low, high)


def _spelt_as(name: str, known: Mapping[str, object]) -> str:
    # A plan's keys are read in lower case.
    return name if name in known else next((k for k in known if k.lower() == name.lower()), name)


def _ends(limit: object) -> tuple[object, object]:
    if isinstance(limit, Mapping):
        table = table_of(limit, ("min", "max"))
        limit = (table.get("min"), table.get("max"))
    if not isinstance(limit, tuple | list) or len(limit) != 2 or list(limit) == [None, None]:
        raise Refused(f"{limit!r:.60} is not a limit. Give min, max, or both as [min, max].")
    return limit[0], limit[1]


def _parse(ends: Sequence[object], unit: str) -> tuple[float | None, float | None]:
    low, high = (None if end is None else parse_quantity(end, unit) for end in ends)
    if low is not None and high is not None and low > high:
        raise Refused(f"{_show((low, high), unit)} has its min above its max. Swap them.")
    return low, high


def _unparsed(end: object) -> End:
    if end is None or (isinstance(end, str) and re.fullmatch(r"\s*[-+−]?\.?\d[^,]{0,80}", end)):
        return end
    return parse_quantity(end, "")


def _show(ends: Sequence[End], unit: str) -> str:
    low, high = (
        end if end is None or isinstance(end, str) else format_quantity(end, unit, 6)
        for end in ends
    )
    if low is None or high is None:
        return f"at most {high}" if low is None else f"at least {low}"
    return f"{low} to {high}"
