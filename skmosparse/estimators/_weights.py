"""What the weights and the groups say of how much the rows can tell."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skmosparse._choosing.copies import merge_copies
from skmosparse._model.inputs import are_repeats
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response
from skmosparse._responses.labels import number_rows

KINDS = ("auto", "repeats", "relative")


class Weighed(NamedTuple):
    rows: AnyRows
    #: Whether their weights count rows, and are not merely relative.
    repeats: bool
    n_copies: int


def check_weight_kind(kind: Any) -> None:
    if not isinstance(kind, str) or kind not in KINDS:
        raise ValueError(f"sample_weight_kind must be one of {KINDS}, got {kind!r}.")


def weights_are_repeats(kind: str, rows: AnyRows, response: Response) -> bool:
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


def weighed(kind: str, rows: AnyRows, response: Response) -> Weighed:
    """With any copies merged. It comes before the classes are numbered and weighted."""
    repeats = weights_are_repeats(kind, rows, response)
    if kind == "repeats" or not (merged := merge_copies(rows, repeats, response.has_classes)):
        return Weighed(rows, repeats, 0)
    return Weighed(merged.rows, False, merged.n_copies)


def with_groups(rows: AnyRows, groups: ArrayLike | None) -> AnyRows:
    if groups is None:
        return rows
    ends = np.cumsum(rows.each(_n_rows))
    return rows.changed(_with_groups, own=np.split(number_rows(groups, ends[-1]), ends[:-1]))


def _n_rows(rows: Rows) -> int:
    return len(rows.y)


def _with_groups(rows: Rows, groups: np.ndarray) -> Rows:
    return rows._replace(groups=groups)
