"""A fitted term in words: its shape, one comparison of two stated values, and how far it spans."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from skmosparse._fitted.summary import counted, in_digits
from skmosparse._tables.columns import SECONDS_IN, Column, as_times, unit_of_durations
from skmosparse.additive._curve import Curve, Surface, Term
from skmosparse.additive._terms import GAP, OTHER, Basis

#: A curve turns if it goes back by this share of the way that it goes forward.
_TURN = 0.2
#: The share of the rows, at either end, that has no say in that.
_TAIL = 0.02
_CLOCKS = {"year": "%d %b", "week": "%a %H:%M", "day": "%H:%M"}
_FIRST_MONDAY = datetime(2001, 1, 1)
_LONGEST_LEVEL = 32


class Contrast(NamedTuple):
    """What a term adds to each output at one value, less what it adds at another."""

    differences: np.ndarray
    between: str


def shape_in_words(term: Term) -> str:
    if isinstance(term, Surface):
        widths = [len(side.listed()) for side in term.sides]
        cells = f"pair of {np.count_nonzero(term.shares):,} cells"
        return {"slopes": f"pair of {max(widths):,} slopes", "cells": cells}.get(term.kind, "pair")
    basis, n_anchors = term.basis, len(term.basis.anchors)
    if basis.cycle is not None:
        return f"cycle of a {basis.cycle}"
    if basis.kind == "level":
        words = counted(n_anchors, "level")
    elif n_anchors == 1:
        words = "one value"
    else:
        words = _direction(_bulk(term)) + ("line" if n_anchors == 2 else "curve")
    others = {
        counted(len(basis.specials), "code"): basis.specials,
        "rare ones": basis.has_term(OTHER),
        "gaps": basis.has_term(GAP),
    }
    if not (present := [name for name, is_there in others.items() if is_there]):
        return words
    return f"{', '.join([words, *present[:-1]])}, and {present[-1]}"


def _bulk(curve: Curve) -> np.ndarray:
    """The heights at its knots, without thin tails, or a date's knot in the future."""
    n_knots = len(curve.basis.anchors)
    below = np.cumsum(curve.basis.shares[:n_knots])
    first, last = below.searchsorted(below[-1] * np.array([_TAIL, 1 - _TAIL]))
    # Codes, or one very common value, may leave the knots with too few rows to go by.
    is_telling = below[-1] > 0 and 2 * (last - first) >= n_knots
    return curve.heights[first : last + 1] if is_telling else curve.heights[:n_knots]


def _direction(heights: np.ndarray) -> str:
    """Several outputs have one only if they agree."""
    rises = (heights - np.minimum.accumulate(heights)).max(axis=0)
    falls = (np.maximum.accumulate(heights) - heights).max(axis=0)
    cases = [rises + falls == 0, falls <= _TURN * rises, rises <= _TURN * falls]
    first, *others = set(np.select(cases, ["flat ", "rising ", "falling "], "turning ").tolist())
    return "" if others else first


def spans(term: Term) -> np.ndarray:
    """For each output, from its least height to its greatest, where there were rows."""
    return np.ptp(term.heights[term.shares > 0] if term.shares.any() else term.heights, axis=0)


def contrast(term: Curve, quartiles: tuple[float, float] | None) -> Contrast:
    """Between the column's quartiles, a cycle's extremes, or a level and the commonest."""
    basis, heights = term
    if quartiles is not None and not basis.cycle:
        values = np.array(quartiles[::-1])
        placed = basis.placed(Column("", basis.kind, values))
        upper, lower = placed._replace(basis=heights).values().T
        return Contrast(upper - lower, " against ".join(_in_words(values, basis)))
    listed = np.array(basis.listed(), dtype=np.intp)
    if len(listed) < 2:
        return Contrast(np.zeros(heights.shape[1]), "")
    if basis.cycle:
        cycle = heights[: len(basis.anchors), np.ptp(heights, axis=0).argmax()]
        entries = [cycle.argmax(), cycle.argmin()]
    else:
        # The level that does the most: a far one with many rows.
        commonest = listed[(basis.shares[listed] * (listed >= 0)).argmax()]
        rest = listed[listed != commonest]
        distances = np.square(heights[rest] - heights[commonest]).sum(axis=1)
        entries = [rest[(basis.shares[rest] * distances).argmax()], commonest]
    every = [*basis.anchors, *basis.specials, None, "rare ones"]
    words = _in_words(np.fromiter((every[k] for k in entries), dtype=object), basis)
    return Contrast(heights[entries[0]] - heights[entries[1]], " against ".join(words))


def _in_words(values: np.ndarray, basis: Basis) -> list[str]:
    """Two values, with the digits that tell them apart."""
    known = [each for each in values if each is not None]
    if basis.kind == "level":
        words = [k if len(k) <= _LONGEST_LEVEL else f"{k[:20]}…{k[-11:]}" for k in map(str, known)]
    elif basis.cycle:
        words = [f"{_FIRST_MONDAY + timedelta(seconds=k):{_CLOCKS[basis.cycle]}}" for k in known]
    else:
        words = _numbers_in_words(np.array(known, dtype=float), basis)
    return ["missing" if each is None else words.pop(0) for each in values]


def _numbers_in_words(numbers: np.ndarray, basis: Basis) -> list[str]:
    distance, greatest = np.ptp(numbers) or np.inf, np.abs(numbers).max()
    if basis.kind == "date":
        times = as_times(numbers, "date")
        if distance > 30 * SECONDS_IN["days"] or not (numbers % SECONDS_IN["days"]).any():
            return np.datetime_as_string(times, "D").tolist()
        texts = np.datetime_as_string(times, "s").tolist()
        return [each.replace("T", " ") for each in texts]
    n_digits = 3 + int(np.log10(max(greatest / distance, 1)))
    if basis.kind == "number":  # with no commas, since it may be a year or a code
        return [in_digits(each, n_digits).replace(",", "") for each in numbers]
    unit = unit_of_durations(greatest)
    return [f"{in_digits(each / SECONDS_IN[unit], n_digits)} {unit}" for each in numbers]
