"""An additive model as a pipeline of scikit-learn's own parts.

Its steps may name only functions of Python and NumPy, since it must load without this package. All
that they know is in their parameters, so that a clone knows it too.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import MissingIndicator, SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, SplineTransformer
from sklearn.utils import check_array

from skmosparse._fitted.chosen import ChosenModel
from skmosparse._tables.columns import ORIGINS, Column, Kind, kind_of
from skmosparse._tables.cycles import PERIODS, STARTS, fixed_offset
from skmosparse._tables.frames import EXACT_WHOLE
from skmosparse._tables.schema import Field
from skmosparse._tables.spellings import SPELLING_STEPS, spelling
from skmosparse._tables.table import Schema
from skmosparse.additive._curve import Curve
from skmosparse.additive._levels import level_places
from skmosparse.additive._terms import GAP, OTHER, Basis

Step = Callable[[Any], Any]
#: A transformer of one column, and the coefficients of its outputs.
Part = tuple[Any, np.ndarray]

_AS_COLUMN = methodcaller("reshape", -1, 1)
_AS_WHOLE = methodcaller("astype", int)
_AS_FLOATS = partial(check_array, dtype=float, ensure_all_finite=False, ensure_2d=False)


def plain_pipeline(chosen: ChosenModel[Curve], schema: Schema, last: Any) -> Pipeline:
    """`last` is scikit-learn's model with the same link and intercept."""
    header, n_outputs = chosen.header, len(chosen.intercept)
    if not header.width:
        return Pipeline([("model", last)])
    # The parts are fitted to made-up rows, since all that they would learn is given.
    rows, coefs = np.full((2, header.width), np.nan, dtype=object), []
    parts: list[tuple[str, Any, Any]] = []
    for term in chosen.terms:
        (column,), field = term.columns, schema[term.columns[0]]
        if field is None or not term.basis.matrix.any():
            continue
        if field.notation:
            raise NotImplementedError(
                f"scikit-learn has no step that reads {header.shown([column])[0]!r} from text. "
                f"Convert the column to {field.kind}s before the fit, or use to_dict."
            )
        kind = kind_of(field.levels) if field.kind == "level" else field.kind
        own = _of_levels(term, field) if field.kind == "level" else _of_curve(term, field)
        if kind in ORIGINS:
            guard = _refusing_numbers(header.shown([column])[0], kind)
            own.insert(0, (guard, np.zeros((1, n_outputs))))
        rows[:, column] = 0.0 if kind == "number" else None
        parts.append(
            (f"x{column}{term.basis.cycle or ''}", make_union(*(part for part, _ in own)), column)
        )
        coefs += [coef for _, coef in own]
    if not parts:  # a linear model needs a column
        parts = [("nothing", FunctionTransformer(partial(np.zeros_like, dtype=float)), [0])]
        coefs = [np.zeros((1, n_outputs))]
    columns = ColumnTransformer(parts, sparse_threshold=0).set_output(transform="default").fit(rows)
    if header.names is not None:
        columns.feature_names_in_ = header.names.copy()
    coef = np.vstack(coefs).T
    last.coef_ = coef[0] if last.coef_.ndim == 1 else coef
    last.n_features_in_ = coef.shape[1]
    return Pipeline([("columns", columns), ("model", last)])


def _steps(steps: Iterable[Step], *last: Any) -> Pipeline:
    return make_pipeline(*map(FunctionTransformer, steps), *last)


def _on_each(*functions: Step) -> list[Step]:
    """Steps from a column to a list of what these functions in turn make of each entry."""
    return [step for each in functions for step in (partial(map, each), list)]


def _looked_up(steps: Iterable[Step], heights: np.ndarray) -> Part:
    """The `steps` give each row's place among the `heights`."""
    return _steps([*steps, partial(np.take, heights, axis=0)]), np.eye(heights.shape[1])


def _of_levels(term: Curve, field: Field) -> list[Part]:
    """Parts that add up to a level's term: one looks up its spelling, and others correct that."""
    if n_ranked := field.n_ranked:
        # NaN is sorted after infinity.
        ranks = np.array([*field.levels[1:n_ranked], np.inf], float)
        rank = partial(np.searchsorted, ranks, side="right")
        by_rank = term.heights[[*range(n_ranked), GAP]]
        in_place = by_rank[rank(np.array(term.basis.specials, float))]
        return [
            _looked_up([_AS_FLOATS, rank], by_rank),
            *_of_specials(term, [_AS_FLOATS], term.basis.specials, in_place),
        ]
    # Every row gets the term of an unknown level, and the others count from that.
    every = Column("", "level", np.arange(len(field.levels)), field.levels)
    places = level_places(every, [*term.basis.anchors, *term.basis.specials])
    at_levels, at_gap = (term.heights[k] - term.heights[OTHER] for k in (places, GAP))
    ones = _steps([*_on_each(str, type, bool), partial(np.array, dtype=float), _AS_COLUMN])
    # Times go by way of NumPy's type, which gives every library's the same Python objects.
    kind = kind_of(field.levels)
    read = _as_times(kind, field.zone) if kind in ("date", "duration") else []
    has_large_codes = kind == "number" and max(map(abs, field.levels)) >= EXACT_WHOLE
    read.append(list if has_large_codes else partial(np.asarray, dtype=object))

    def lookup(functions: Iterable[Step], heights: dict[Any, np.ndarray]) -> Part:
        codes = {key: code for code, key in enumerate(heights, 1)}
        # An unknown key's None becomes NaN, and then the code 0.
        as_codes: list[Step] = [partial(np.array, dtype=float), np.nan_to_num, _AS_WHOLE]
        steps = [*read, *_on_each(*functions, codes.get), *as_codes]
        return _looked_up(steps, np.array([np.zeros_like(at_gap), *heights.values()]))

    known = field.spellings if field.rare is not None else {}
    by_spelling = {key: at_levels[index] for key, index in known.items()}
    pandas = sys.modules.get("pandas")
    gaps = [None, *([] if pandas is None else [pandas.NA, pandas.NaT])]
    exact = dict(zip(field.levels, at_levels, strict=True)) | dict.fromkeys(gaps, at_gap)
    exact |= {alias: exact[level] for alias, level in field.aliases if level in exact}
    rest = {key: own - by_spelling.get(spelling(key), 0) for key, own in exact.items()}
    # NaN equals nothing, so that it is known by how it prints.
    nans = dict.fromkeys(map(repr, [np.nan, np.float64("nan")]), at_gap - by_spelling.get("nan", 0))
    spelt = [lookup(SPELLING_STEPS, by_spelling)] if by_spelling else []
    return [lookup([], rest), lookup([repr], nans), *spelt, (ones, term.heights[[OTHER]])]


def _time_type(kind: Kind) -> str:
    return "m8[us]" if kind == "duration" else "M8[us]"


def _as_times(kind: Kind, zone: str | None) -> list[Step]:
    """NumPy cannot read pandas' NA or a time of day, but can read how they print, if in no zone."""
    steps = []
    if kind == "time" or (kind == "date" and zone == ""):
        gaps = partial(re.compile(r"^(None|nan|<NA>)$").sub, "NaT")
        dated = partial(re.compile(r"^(?=\d\d:)").sub, "1970-01-01T")
        steps = _on_each(str, gaps, dated)
    return [*steps, partial(np.asarray, dtype=_time_type(kind))]


def _refusing_numbers(name: str, kind: Kind) -> Pipeline:
    """A column of zeros, unless an entry is a number, for which NumPy would guess a unit."""
    message = f"Column {name!r} held {kind}s in the fit, but now holds numbers."
    for_numbers = partial(re.compile(r"^-?[\d.]+(e[-+]?\d+)?$").sub, message.replace("\\", "\\\\"))
    for_others = partial(re.compile(r"^(?!Column ).*", re.DOTALL).sub, "0")
    return _steps([*_on_each(str, for_numbers, for_others, float), np.array, _AS_COLUMN])


def _of_curve(term: Curve, field: Field) -> list[Part]:
    """Splines of degree one have the heights as coefficients. A gap counts from the first knot."""
    basis, heights = term
    knots, at_knots = basis.anchors, heights[: len(basis.anchors)]
    if len(knots) == 1:
        knots, at_knots = np.append(knots, knots + np.abs(knots) + 1), at_knots[[0, 0]]
    splines = SplineTransformer(
        degree=1, knots=knots[:, None], extrapolation="constant" if basis.flat else "continue"
    )
    filled = SimpleImputer(strategy="constant", fill_value=knots[0], keep_empty_features=True)
    read: list[Step] = [_AS_FLOATS, *(methodcaller("astype", k) for k in (field.precision, float))]
    if field.kind != "number":
        read = [
            *_as_times(field.kind, field.zone),
            methodcaller("__sub__", np.zeros((), _time_type(field.kind))),
            methodcaller("__truediv__", np.timedelta64(1, "s")),
        ]
    both = make_union(make_pipeline(filled, splines), MissingIndicator(features="all"))
    within: list[Step] = [*_into_cycle(basis), _AS_COLUMN]
    coefs = np.vstack([at_knots, heights[GAP] - heights[0]])
    codes = np.array(basis.specials, field.precision).astype(float)
    on_curve = basis._replace(specials=(), matrix=heights).placed(Column("", field.kind, codes))
    return [
        (_steps([*read, *within], both), coefs),
        *_of_specials(term, read, codes, on_curve.values().T),
    ]


def _into_cycle(basis: Basis) -> list[Step]:
    if basis.cycle is None:
        return []
    if (offset := fixed_offset(basis.zone)) is None:
        raise NotImplementedError(
            f"scikit-learn has no step that follows the clocks of {basis.zone}, as cycles do. Use "
            "to_sql or to_dict."
        )
    first = basis.anchors[0]
    return [
        methodcaller("__add__", offset - STARTS[basis.cycle] - first),
        methodcaller("__mod__", PERIODS[basis.cycle]),
        methodcaller("__add__", first),
    ]


def _of_specials(term: Curve, read: list[Step], codes: Any, in_place: np.ndarray) -> list[Part]:
    """What puts right the terms that these codes get `in_place` of their own."""
    if not len(codes):
        return []
    order = np.argsort(codes := np.array(codes, float))
    # Each code has an interval to itself, and every other interval adds nothing.
    edges = np.column_stack([codes[order], np.nextafter(codes[order], np.inf)]).ravel()
    heights = np.zeros((len(edges) + 1, in_place.shape[1]))
    heights[1::2] = (term.heights[len(term.basis.anchors) : GAP] - in_place)[order]
    return [_looked_up([*read, partial(np.searchsorted, edges, side="right")], heights)]
