"""What the weights and the groups say of how much the rows can tell."""

from __future__ import annotations

from typing import Any

import numpy as np

from skmosparse._model.inputs import are_repeats
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response
from skmosparse._responses.labels import number_rows
from skmosparse._runtime.warn import warn

KINDS = ("auto", "repeats", "relative")
#: Whole weights are suspect if, read as repeats, they make the data so many times larger.
_SUSPECT_FACTOR = 5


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


def warn_of_large_repeats(rows: AnyRows) -> None:
    total, squares = rows.total(_sums)
    if squares > _SUSPECT_FACTOR * total:
        warn(
            f"The sample weights are whole numbers, and are read as {total:,.0f} repeated rows. "
            "If they are populations, exposures or precisions, too many features may be chosen: "
            'set sample_weight_kind="relative". If they do count rows, set it to "repeats".'
        )


def _sums(rows: Rows) -> tuple[float, float]:
    return rows.sample_weight.sum(), rows.sample_weight @ rows.sample_weight


def with_groups(rows: AnyRows, groups: Any, required: bool) -> AnyRows:
    """Unless they are `required`, groups that cannot be read only warn, as in release 0.2.0."""
    if groups is None:
        return rows
    ends = np.cumsum(rows.each(_n_rows))
    try:
        numbers = number_rows(groups, ends[-1])
    except (TypeError, ValueError) as error:
        if required:
            raise
        warn(f"groups is not used to measure the noise, since it cannot be read: {error}")
        return rows
    return rows.changed(_with_groups, own=np.split(numbers, ends[:-1]))


def _n_rows(rows: Rows) -> int:
    return len(rows.y)


def _with_groups(rows: Rows, groups: np.ndarray) -> Rows:
    return rows._replace(groups=groups)
