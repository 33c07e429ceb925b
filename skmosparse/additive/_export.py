"""An additive model as a pipeline of scikit-learn's own parts."""

from __future__ import annotations

import sys
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.impute import MissingIndicator, SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, SplineTransformer
from sklearn.utils import check_array

from skmosparse._fitted.chosen import ChosenModel
from skmosparse.additive._encoding import Curve
from skmosparse.additive._reading import ORIGINS, as_times, kind_of
from skmosparse.additive._terms import Basis


def plain_pipeline(chosen: ChosenModel[Curve], last: Any) -> Pipeline:
    """`last` is scikit-learn's model with the same link and intercept."""
    header, terms = chosen.header, chosen.terms
    if not header.width:
        return Pipeline([("model", last)])
    # The parts are fitted to a made-up row, since all that they would learn is given.
    row, parts, coefs = np.zeros((2, header.width), dtype=object), [], []
    for (place,), term, heights in terms:
        if term.kind == "level":
            part, coef = _one_hot(term), heights[_rows_of_categories(term)]
        else:
            row[:, place] = (
                0.0 if term.kind == "number" else as_times(np.zeros(1), term.kind).item()
            )
            part, coef = _splines(term, heights)
        parts.append((f"x{place}", part, [place]))
        coefs.append(coef)
    if not terms:  # a linear model needs a column
        parts = [("nothing", FunctionTransformer(partial(np.zeros_like, dtype=float)), [0])]
        coefs = [np.zeros((1, len(chosen.intercept)))]
    columns = ColumnTransformer(parts, sparse_threshold=0).set_output(transform="default").fit(row)
    for (place,), term, _ in terms:
        if term.kind == "level":
            # Its own fit would sort them, which levels of several types and gaps do not allow.
            columns.named_transformers_[f"x{place}"][-1].categories_ = [_categories(term)]
    if header.names is not None:
        columns.feature_names_in_ = header.names.copy()
    coef = np.vstack(coefs).T
    last.coef_ = coef[0] if last.coef_.ndim == 1 else coef
    last.n_features_in_ = coef.shape[1]
    return Pipeline([("columns", columns), ("model", last)])


def _categories(term: Basis) -> np.ndarray:
    """The levels, and then the ways to write a gap."""
    pandas = sys.modules.get("pandas")
    gaps = (
        [None, *([] if pandas is None else [pandas.NA, pandas.NaT]), np.nan] if term.has_gap else []
    )
    return np.fromiter([*term.anchors, *gaps], dtype=object)


def _rows_of_categories(term: Basis) -> np.ndarray:
    return np.minimum(np.arange(len(_categories(term))), len(term.anchors))


def _one_hot(term: Basis) -> Pipeline:
    stand_ins = np.arange(len(_categories(term)))
    encoder = OneHotEncoder(categories=[stand_ins], handle_unknown="ignore", sparse_output=False)
    # Times go by way of NumPy's type, which gives every library's the same Python objects.
    kind = kind_of(term.anchors)
    dtypes = [_time_type(kind), "O"] if kind in ORIGINS else ["O"]
    casts = (FunctionTransformer(partial(np.asarray, dtype=each)) for each in dtypes)
    return make_pipeline(*casts, encoder)


def _time_type(kind: str) -> str:
    return f"{ORIGINS[kind].dtype.kind}8[us]"


def _splines(term: Basis, heights: np.ndarray) -> tuple[Pipeline, np.ndarray]:
    """Splines of degree one have the heights as coefficients. A gap counts from the first knot."""
    knots, at_knots = term.anchors, heights[:-2]
    if len(knots) == 1:
        knots, at_knots = np.append(knots, knots + np.abs(knots) + 1), at_knots[[0, 0]]
    splines = SplineTransformer(
        degree=1, knots=knots[:, None], extrapolation="constant" if term.flat else "continue"
    )
    curve = make_pipeline(SimpleImputer(strategy="constant", fill_value=knots[0]), splines)
    steps: list[Any] = [partial(check_array, dtype=float, ensure_all_finite=False)]
    if term.kind != "number":
        steps = [
            partial(np.asarray, dtype=_time_type(term.kind)),
            methodcaller("__sub__", ORIGINS[term.kind]),
            methodcaller("__truediv__", np.timedelta64(1, "s")),
        ]
    both = make_union(curve, MissingIndicator(features="all"))
    part = make_pipeline(*map(FunctionTransformer, steps), both)
    return part, np.vstack([at_knots, heights[-2] - heights[0]])
