"""The terms of a model's plain form, as expressions of its inputs and lookups in inline tables."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sqlglot import exp
from sqlglot.expressions import Expr

from skmosparse._sql.inputs import Input
from skmosparse._sql.plain import Axis, Cycle
from skmosparse._sql.steps import Lookup, Steps
from skmosparse._sql.syntax import Value, among, cases, column, literal, sql, title, total

_GAP, _OTHER = -2, -1
#: The most branches of one CASE, in the search for a piece of a curve.
_FAN = 10
#: PostgreSQL takes these for fixed offsets. The places have the same clocks.
_PLACES = {
    **dict.fromkeys(["CET", "MET"], "Europe/Brussels"),
    "EET": "Europe/Athens",
    "WET": "Europe/Lisbon",
}


def condition(term: dict[str, Any], given: Input) -> Expr:
    x, operator, points = given.value, term["operator"], term["points"]
    branches = [(sql("x IS NULL", x=x), points * term["if_missing"])]
    if operator not in ("in", "not in"):
        for code in term["exceptions"]:
            is_above = code >= term["value"] if operator in (">=", "<") else code > term["value"]
            is_met = is_above == (operator in ("<", "<="))
            branches.append((among(x, [given.held(code)]), points * is_met))
        branches.append((sql(f"x {operator} k", x=x, k=given.held(term["value"])), points))
    elif term["value"]:
        branches.append((among(x, map(given.held, term["value"])), points * (operator == "in")))
    return cases(branches, points * (operator == "not in"))


class _Place(NamedTuple):
    """Where a row lies along an axis: at an entry, and on a curve at some position beyond it."""

    entry: Expr
    position: Expr | None = None
    knots: Sequence[float] = ()


class Tables:
    """Terms of the type "table". Those that share an axis find a row's place on it once."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._places: dict[tuple[str, str], _Place] = {}

    def term(
        self, name: str, term: dict[str, Any], inputs: list[Input], suffixes: list[str]
    ) -> tuple[list[Expr], Lookup | None]:
        """An expression for each output."""
        heights, axes = np.array(term["heights"], float), term["axes"]
        if len(axes) == 1 and axes[0].get("levels"):
            return self._of_levels(name, inputs[0], axes[0], heights, suffixes)
        if not heights.any():
            return [literal(0)] * len(suffixes), None
        places = list(map(self._place, inputs, axes))
        # In each cell, the term is linear in the distance along each curve, and in their product.
        curves = [k for k, place in enumerate(places) if place.position is not None]
        factors: dict[tuple[int, ...], np.ndarray] = {(): heights}
        for k in curves:
            factors |= {(*on, k): _slopes(own, k, places[k].knots) for on, own in factors.items()}
        cells = np.nonzero(np.any([each.any(axis=-1) for each in factors.values()], axis=0))
        listed = {f"entry_{k + 1}": entries.tolist() for k, entries in enumerate(cells)}
        keys = dict(zip(listed, (place.entry for place in places), strict=True))
        for k in curves:
            starts = np.append(places[k].knots, np.zeros(heights.shape[k]))
            listed[f"from_{k + 1}"] = starts[cells[k]].tolist()
        names = {on: "_".join(["slope", *(str(k + 1) for k in on)]) for on in factors}
        names[()] = "height"
        for (output, suffix), on in product(enumerate(suffixes), factors):
            listed[names[on] + suffix] = factors[on][cells][:, output].tolist()
        lookup = self._steps.lookup(name, listed, **keys)

        def part(on: tuple[int, ...], suffix: str) -> Expr:
            found: Expr = column(names[on] + suffix, lookup.table)
            for k in on:
                start = column(f"from_{k + 1}", lookup.table)
                found = sql("a * (x - b)", a=found, x=places[k].position, b=start)
            return found

        sums = (total([part(on, suffix) for on in factors]) for suffix in suffixes)
        return [sql("COALESCE(x, 0)", x=each) for each in sums], lookup

    def _of_levels(
        self, name: str, given: Input, axis: Axis, heights: np.ndarray, suffixes: list[str]
    ) -> tuple[list[Expr], Lookup]:
        names = [f"height{suffix}" for suffix in suffixes]
        listed: dict[str, Sequence[Value]] = {"level": list(map(given.held, axis["levels"]))}
        listed |= dict(zip(names, heights[:_GAP].T.tolist(), strict=True))
        lookup = self._steps.lookup(name, listed, level=given.value)
        template = "CASE WHEN x IS NULL THEN gap ELSE COALESCE(found, other) END"
        return [
            sql(template, x=given.value, gap=gap, found=column(k, lookup.table), other=other)
            for k, gap, other in zip(names, *heights[[_GAP, _OTHER]].tolist(), strict=True)
        ], lookup

    def _place(self, given: Input, axis: Axis) -> _Place:
        if (key := (given.name, repr(axis))) not in self._places:
            self._places[key] = self._new_place(given, axis, len(self._places) + 1)
        return self._places[key]

    def _new_place(self, given: Input, axis: Axis, number: int) -> _Place:
        steps, x, tag = self._steps, given.value, f"{number}_{given.name}"
        knots, codes = axis.get("knots", []), [*axis.get("levels", ()), *axis.get("specials", ())]
        gap, lookup = len(knots) + len(codes), None
        if cycle := axis.get("cycle"):
            x = steps.add(
                "positions", title(cycle["name"], tag), self._phase(given, cycle, knots[0])
            )
        entry = _piece(x, knots, 0, max(len(knots) - 1, 1)) if knots else literal(gap + 1)
        if codes:
            entries = {given.held(code): k for k, code in enumerate(codes, len(knots))}
            listed: dict[str, Sequence[Value]] = {"level": [*entries], "entry": [*entries.values()]}
            lookup = steps.lookup(f"{given.name}_entries", listed, level=given.value)
            entry = sql("COALESCE(a, b)", a=column("entry", lookup.table), b=entry)
        entry = cases([(sql("x IS NULL", x=x), gap)], entry)
        entry = steps.add("places", title("entry", tag), entry, lookup)
        if len(knots) < 2:
            return _Place(entry)
        held = "CASE WHEN x > high THEN high WHEN x > low THEN x ELSE low END"
        position = sql(
            held if axis["flat"] else "COALESCE(x, 0)", x=x, low=knots[0], high=knots[-1]
        )
        return _Place(entry, steps.add("places", title("position", tag), position), knots)

    def _phase(self, given: Input, cycle: Cycle, first: float) -> Expr:
        """The seconds into a cycle, from its `first` knot to one period later."""
        engine, x = self._steps.engine, given.value
        if zone := cycle["zone"]:
            if not engine.has("local"):
                cure = "Pass cycles=None, or name a dialect such as duckdb or postgres."
                raise engine.refusal(given.name, f"by the clocks of {zone}", cure)
            zone = _PLACES.get(zone, zone) if engine.dialect == "postgres" else zone
            x = engine.say("local", x=x, place=zone)
        template = "(x - a) - p * FLOOR((x - a) / p) + b"
        return sql(template, x=x, a=cycle["start"] + first, p=cycle["period"], b=first)


def _piece(x: Expr, knots: Sequence[float], first: int, end: int) -> Expr:
    """Which of these pieces a value lies in. Piece `k` starts at knot `k`."""
    if end - first == 1:
        return literal(first)
    starts = [*range(first, end, -((first - end) // _FAN))]
    *inner, last = (_piece(x, knots, *k) for k in zip(starts, [*starts[1:], end], strict=True))
    tests = (exp.LT(this=x.copy(), expression=literal(knots[k])) for k in starts[1:])
    return cases(zip(tests, inner, strict=True), last)


def _slopes(heights: np.ndarray, axis: int, knots: Sequence[float]) -> np.ndarray:
    """From each knot to the next along an axis, and zero at its other entries."""
    along = np.moveaxis(heights, axis, -1)
    slopes = np.zeros_like(along)
    slopes[..., : len(knots) - 1] = np.diff(along[..., : len(knots)]) / np.diff(knots)
    return np.moveaxis(slopes, -1, axis)
