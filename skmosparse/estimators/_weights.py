"""The one reader of ``y``, the weights and the groups, and what they say that the rows can tell."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._choosing.copies import merge_copies
from skmosparse._model.inputs import are_repeats, check_weights
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response
from skmosparse._responses.labels import number_rows

KINDS = ("auto", "repeats", "relative")


class Observed(NamedTuple):
    """Training rows in the form of the loss, with any copies merged."""

    rows: AnyRows
    #: It knows the targets.
    response: Response
    #: Whether their weights count rows, and are not merely relative.
    repeats: bool
    n_copies: int


def check_weight_kind(kind: Any) -> None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"sample_weight_kind must be one of {KINDS}, got {kind!r}.")


def read_rows(
    response: Response, X: Any, y: Any, sample_weight: Any, params: dict[str, Any]
) -> Rows:
    """Those of a table in memory, as `read_partitions` reads Dask's."""
    coded = response.read(y, **{name: params.get(name) for name in response.by_row})
    if X.shape[0] != len(coded):
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: X has "
            f"{X.shape[0]} rows, but y has {len(coded)}."
        )
    weights = check_weights(sample_weight, len(coded))
    return Rows(X, coded, weights, weights)


def observed(
    rows: AnyRows,
    response: Response,
    kind: str,
    y: Any,
    params: dict[str, Any],
    *,
    reset: bool = True,
    may_merge: bool = True,
) -> Observed:
    """Unless `reset`, the targets are held to those that `response` knows."""
    repeats, n_copies = _weights_are_repeats(kind, rows, response), 0
    # Copies are merged before the classes are numbered and weighted.
    if kind != "repeats" and (merged := merge_copies(rows, repeats, response.has_classes)):
        repeats, n_copies = False, merged.n_copies
        if may_merge:
            rows = merged.rows
    rows, targets = response.prepared(_with_groups(rows, params.get("groups")), y, params, reset)
    if reset:
        response = replace(response, targets=targets)
    return Observed(rows, response, repeats, n_copies)


def _weights_are_repeats(kind: str, rows: AnyRows, response: Response) -> bool:
    if kind != "auto":
        return kind == "repeats"
    whole, whole_targets, whole_totals = np.all(rows.each(_wholeness, response), axis=0)
    # Fractions that their weights make whole are rates, and the weights are their exposures.
    return bool(whole and (whole_targets or not whole_totals))


def _wholeness(rows: Rows, response: Response) -> tuple[bool, bool, bool]:
    kept = rows.weights > 0
    weights, amounts = rows.sample_weight[kept], response.amounts(rows.y[kept])
    totals = amounts * weights[:, None]
    near_whole = np.abs(totals - np.rint(totals)) <= np.minimum(1e-6 * np.abs(totals), 0.01)
    return are_repeats(weights), are_repeats(amounts), bool(near_whole.all())


def _with_groups(rows: AnyRows, groups: ArrayLike | None) -> AnyRows:
    if groups is None:
        return rows
    ends = np.cumsum(rows.each(_n_rows))
    return rows.changed(_grouped, own=np.split(number_rows(groups, ends[-1]), ends[:-1]))


def _n_rows(rows: Rows) -> int:
    return len(rows.y)


def _grouped(rows: Rows, groups: np.ndarray) -> Rows:
    return rows._replace(groups=groups)
