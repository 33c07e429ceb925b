"""One term of a model's plain form, as an expression of its inputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp

from skmosparse._sql.inputs import Inputs
from skmosparse._sql.words import Sql, among, binary, cases, is_null, shifted, value

_OPERATORS = {">": exp.GT, ">=": exp.GTE, "<": exp.LT, "<=": exp.LTE}
_GAP, _OTHER = -2, -1


def expression(term: dict[str, Any], output: int, inputs: Inputs) -> Sql:
    if term["type"] == "slope":
        return binary(exp.Mul, value(term["slopes"][output]), inputs.of(term["columns"][0], [])[0])
    if term["type"] == "condition":
        return _condition(term, inputs)
    pairs = zip(term["columns"], term["axes"], strict=True)
    axes = [list(_branches(name, axis, inputs)) for name, axis in pairs]
    return _looked_up(axes, np.array(term["heights"])[..., output])


def _condition(term: dict[str, Any], inputs: Inputs) -> Sql:
    (name,), operator, points = term["columns"], term["operator"], term["points"]
    is_threshold = operator in _OPERATORS
    x, listed = inputs.of(name, [] if is_threshold else term["value"])
    branches = [(is_null(x.copy()), points * term["if_missing"])]
    if is_threshold:
        for code in term["exceptions"]:
            is_above = code >= term["value"] if operator in (">=", "<") else code > term["value"]
            is_met = is_above == (operator in ("<", "<="))
            branches.append((among(x.copy(), inputs.forms(name, code)), points * is_met))
        limit = inputs.forms(name, term["value"])[-1]
        branches.append((binary(_OPERATORS[operator], x.copy(), value(limit)), points))
    elif listed:
        forms = [
            k
            for each in listed
            for k in (inputs.forms(name, each) if isinstance(each, float) else [each])
        ]
        branches.append((among(x.copy(), forms), points * (operator == "in")))
    otherwise = value(points * (operator == "not in"))
    return cases(((condition, value(own)) for condition, own in branches), otherwise)


class _Branch(NamedTuple):
    """The rows that meet a condition, or all the rest, are at this entry of an axis."""

    condition: Sql | None
    entry: int
    #: Or they are this far from it, in a piece that is this long.
    distance: Sql | None = None
    length: float = 0


def _branches(name: str, axis: dict[str, Any], inputs: Inputs) -> Iterator[_Branch]:
    x, levels = inputs.of(name, axis.get("levels", []))
    yield _Branch(is_null(x), _GAP)
    if "levels" in axis:
        yield from (_Branch(among(x.copy(), [level]), k) for k, level in enumerate(levels))
        yield _Branch(None, _OTHER)
        return
    knots, last = axis["knots"], len(axis["knots"]) - 1
    for entry, code in enumerate(axis["specials"], len(knots)):
        yield _Branch(among(x.copy(), inputs.forms(name, code)), entry)
    if axis["cycle"]:
        x = inputs.phase(name, axis["cycle"], knots[0])
    if axis["flat"] and last:
        yield _Branch(binary(exp.LTE, x.copy(), value(knots[0])), 0)
    for entry, (low, high) in enumerate(pairwise(knots)):
        goes_on = entry == last - 1 and not axis["flat"]
        condition = None if goes_on else binary(exp.LT, x.copy(), value(high))
        yield _Branch(condition, entry, shifted(x.copy(), low), high - low)
    if axis["flat"] or not last:
        yield _Branch(None, last)


def _looked_up(axes: Sequence[list[_Branch]], heights: np.ndarray) -> Sql:
    """For a pair, each height along the first axis is itself looked up along the second."""
    if not axes or not heights.any():
        return value(float(heights.flat[0]))
    results = []
    for _, entry, distance, length in axes[0]:
        result = _looked_up(axes[1:], heights[entry])
        if distance is not None and (rise := heights[entry + 1] - heights[entry]).any():
            slope = _looked_up(axes[1:], rise / length)
            result = binary(exp.Add, result, binary(exp.Mul, distance.copy(), slope))
        results.append(result)
    conditions = [branch.condition.copy() for branch in axes[0] if branch.condition is not None]
    return cases(zip(conditions, results, strict=False), results[-1])
