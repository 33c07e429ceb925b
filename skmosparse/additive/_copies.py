"""Copies of a fitted additive model: at another point or size, or with only its chosen columns."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, SupportsIndex, TypeVar

import numpy as np

from skmosparse._tables.header import Header
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._explaining import facts
from skmosparse.additive._finished import Finals
from skmosparse.additive._options import kept_lists, read_interactions
from skmosparse.additive._state import chosen_of, encoding_of, finals_of, has_pairs
from skmosparse.estimators._compacting import compacted
from skmosparse.estimators._state import fit_of, moved_to, with_fit

M = TypeVar("M", bound=Any)


def around(model: M, fitted: Any, **changes: Any) -> M:
    """A copy of `model` with another `fitted` search, and by default at that one's point."""
    twin = object.__new__(type(model))
    records = {"estimator_": fitted, "_finals": finals_of(model)._replace(size=None)}
    twin.__dict__ = {**vars(model), "estimator": copy(model.estimator), **records, **changes}
    return twin


def selected(
    model: M, choice: SupportsIndex | str | None, s: SupportsIndex | None, tolerance: float | None
) -> M:
    finals = finals_of(model)
    moved = model.estimator_.select(choice, s=s, size_tolerance=tolerance)
    if choice is None or isinstance(choice, str):
        there = finals.following(fit_of(moved), is_size_given=s is not None)
    else:
        there = finals._replace(size=None)
    if there.current is None and has_pairs(model):
        if np.array_equal(moved.coef_, model.estimator_.coef_):
            there = finals
        elif moved.best_index_:
            raise ValueError(
                "That is a point of the front, as the search saw it, and would lose the model's "
                f"pairs. Select one of the finished sizes {[k for k in finals.sizes if k]} with "
                "s=, or fit again with the size that you want."
            )
    twin = around(model, moved, _finals=there)
    twin.estimator.set_params(selection=moved.selection, size_tolerance=moved.size_tolerance)
    return twin


def compact(model: M) -> M:
    encoding, kept, search = encoding_of(model), chosen_of(model).columns, model.estimator_
    numeric = np.flatnonzero(np.isin(encoding.owners, kept))
    if not np.isin(np.flatnonzero(search.support_), numeric).all():
        search = moved_to(search, 0)  # the final fit has dropped some of its columns
    small = compacted(search, numeric)
    small = with_fit(small, replace(fit_of(small), whole_facts=facts(model)))
    narrow, finals = encoding.compacted(kept), Finals()
    if finished := finals_of(model).current:
        finals = Finals.alone(finished.among(kept), model.s_, fit_of(small))
    parameters = _compact_parameters(model, encoding.header, kept, small, narrow)
    parameters["estimator"].s = model.s_
    return around(
        model, small, _encoding=narrow, _finals=finals, **narrow.header.attributes(), **parameters
    )


def _compact_parameters(
    model: Any, whole: Header, kept: np.ndarray, small: Any, encoding: Encoding
) -> dict[str, Any]:
    """Those of a `model` with just its `kept` columns, whose fit is `small`, by this `encoding`."""
    owners, columns = encoding.owners, whole.kept_columns(kept)

    def listed(numeric: Any) -> list[int] | None:
        return [columns[k] for k in np.unique(owners[numeric])] if numeric else None

    bounds: Mapping[int, Any] = small.bounds or {}
    signs = {
        columns[owners[k]]: 1 if pair[0] == 0 else -1 for k, pair in bounds.items() if 0 in pair
    }
    estimator = type(small)(**small.get_params(deep=False)).set_params(
        feature_groups=encoding.labels,
        always_include=listed(small.always_include),
        adjust_for=listed(small.adjust_for),
        bounds=None,
    )
    levels = [columns[basis.column] for basis in encoding.bases if basis.kind == "level"]
    levels = [k for k in levels if not ((field := encoding.schema[k]) and field.aliases)]
    lists = kept_lists(model, ["special_values", "knots", "cycles"], whole, kept)
    pairs = read_interactions(model.interactions, whole, None, np.zeros(whole.width))
    if isinstance(pairs, list):
        moved = dict(zip(kept.tolist(), columns, strict=True))
        lists["interactions"] = [(moved[i], moved[j]) for i, j in pairs if {i, j} <= set(moved)]
    return {"estimator": estimator, "categorical": levels, "monotonic": signs or None, **lists}
