"""Arithmetic on estimates, written as text: `log(b.slope[1] / b.slope[0])`."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from synbench.core.arrays import Floats
from synbench.core.errors import Refused
from synbench.core.estimate import Estimate

Lookup = Callable[[str], Floats]
"""For a dotted name, three rows: values, and the low and high ends of their intervals."""

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "diff": np.diff,
    "log": np.log,
    "max": np.max,
    "mean": np.mean,
    "min": np.min,
    "percentile": np.percentile,
    "sqrt": np.sqrt,
}
_RESAMPLES = 400


def names_in(formula: str) -> list[str]:
    dotted = [node for node in ast.walk(_parse(formula)) if isinstance(node, ast.Attribute)]
    inner = {node.value for node in dotted}
    return list(dict.fromkeys(ast.unparse(node) for node in dotted if node not in inner))


def propagate(formula: str, lookup: Lookup, unit: str = "") -> Estimate:
    """Each estimate is moved to both ends of its interval, and the effects add in quadrature.

    That takes them as independent. An error that they share, such as a meter's gain, is then
    overstated in a ratio or a difference, and understated in a mean.
    """
    tree, rows = _parse(formula), {name: lookup(name) for name in names_in(formula)}
    values = {name: each[0] for name, each in rows.items()}
    value, below, above = _number(tree, values), 0.0, 0.0
    for name, (middle, low, high) in rows.items():
        for index in np.flatnonzero(low < high):
            shifts = [0.0]
            for end in (low, high):
                moved = np.where(np.arange(len(middle)) == index, end, middle)
                shifts.append(_number(tree, values | {name: moved}) - value)
            below, above = math.hypot(below, np.min(shifts)), math.hypot(above, np.max(shifts))
    return Estimate(value, value - below, value + above, unit)


def resample(formula: str, lookup: Lookup, unit: str = "") -> Estimate:
    """For a statistic of a sample of exact values, all of one length: the bootstrap's interval."""
    from scipy.stats import bootstrap

    tree, names = _parse(formula), names_in(formula)
    sample = [lookup(name)[0] for name in names]

    def statistic(*columns: Floats) -> float:
        return _number(tree, dict(zip(names, columns, strict=True)))

    low = high = value = statistic(*sample)
    if len(sample[0]) > 1:
        low, high = bootstrap(
            sample,
            statistic,
            n_resamples=_RESAMPLES,
            paired=True,
            method="percentile",
            random_state=np.random.default_rng(0),
        ).confidence_interval
    return Estimate(value, float(low), float(high), unit)


def _parse(formula: str) -> ast.expr:
    try:
        return ast.parse(formula, mode="eval").body
    except SyntaxError:
        raise Refused(f"{formula!r} is not a formula.") from None


def _number(tree: ast.expr, values: dict[str, Floats]) -> float:
    with np.errstate(all="ignore"):
        return float(np.asarray(_evaluate(tree, values)).item())


def _evaluate(node: ast.expr | None, values: dict[str, Floats]) -> Any:
    def of(part: ast.expr | None) -> Any:
        return _evaluate(part, values)

    match node:
        case None:
            return None
        case ast.Constant(value=int() | float() as number):
            return number
        case ast.Attribute():
            return values[ast.unparse(node)]
        case ast.Subscript(value=whole, slice=part):
            return of(whole)[of(part)]
        case ast.Slice(lower=lower, upper=upper, step=step):
            return slice(of(lower), of(upper), of(step))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](of(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](of(left), of(right))
        case ast.Call(func=ast.Name(id=name), args=arguments) if name in _FUNCTIONS:
            return _FUNCTIONS[name](*map(of, arguments))
    raise Refused(f"{ast.unparse(node)!r} has no meaning in a formula.")
