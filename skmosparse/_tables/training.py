"""A raw table as a fit reads it: what its text means, and which columns only number the rows."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from skmosparse._tables.columns import Column, read_column
from skmosparse._tables.frames import Frame
from skmosparse._tables.header import Header
from skmosparse._tables.schema import LEAST_ROWS
from skmosparse._tables.spellings import aliases_of
from skmosparse._tables.table import Schema, check_handle_unknown
from skmosparse._tables.text import as_written, read_as

_IDENTIFIER = re.compile(
    r"(.* )?(id|uid|key|pk)( (no|number))?|id .*|index|idx|rowid|1?"
    r"|(unnamed|level|index level) [\d ]+"
    r"|(row|record|case|serial|obs|s|sl|sr)( (no|nr|num|nbr|number|names?|index))?|no|nr|rownames"
    r"|(account|customer|patient|invoice|order) (no|nr|num|nbr|number)"
)
#: The chance that any two spellings in a column seem to differ in their outcomes, though none do.
_CHANCE = 1e-3


class TrainingTable:
    """It notes the width and the names of `X` on `model`, as scikit-learn's estimators do."""

    def __init__(self, model: Any, X: Any) -> None:
        check_handle_unknown(model.handle_unknown)
        self._frame = Frame(X)
        self.shape = self._frame.shape
        self.header = Header.of(self._frame.labels, self._frame.shape[1])
        vars(model).pop("feature_names_in_", None)
        vars(model).update(self.header.attributes())
        #: Those that came as text or levels, which are slow to read again.
        self._columns: dict[int, Column] = {}

    def read(self, column: int, as_levels: bool) -> Column:
        if column in self._columns:
            return self._columns[column]
        return read_column(self.header.shown([column])[0], self._frame.entries(column), as_levels)

    def convert_text(self, as_levels: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
        """Return numbers that are equal just where the cells are, to find copies of rows by."""
        cells = np.zeros(self.shape, order="F")
        for k in range(self.shape[1]):
            if (column := self.read(k, as_levels[k])).kind == "level":
                self._columns[k] = column = (
                    as_written(column, is_counted) if column.is_text else column
                )
            if len(set(map(bool, column.zones))) > 1:
                raise ValueError(
                    f"Column {column.name!r} has dates with a time zone and dates without. Give "
                    "all of them one, or none."
                )
            # Copies may each have an identifier of their own.
            if len(column.levels) < self.shape[0] and not numbers_the_rows(column, is_counted):
                cells[:, k] = np.nan_to_num(column.values, nan=-np.finfo(float).max / 2)
        return cells

    def merge_spellings(
        self,
        as_levels: np.ndarray,
        weights: np.ndarray,
        counts: np.ndarray,
        residuals: Callable[[], np.ndarray],
    ) -> None:
        """`residuals` gives those of the empty model, with a column for each output."""
        residuals = cache(residuals)
        for k, column in self._columns.items():
            if column.kind == "level" and column.order is None and not as_levels[k]:
                sums = cache(partial(_sums, column, weights, counts, residuals))
                aliases = aliases_of(column.levels, column.totals(weights), partial(_differ, sums))
                self._columns[k] = column.merged(aliases) if aliases else column

    def following(self, schema: Schema) -> TrainingTable:
        """Read as it was by the fit that made this `schema`."""
        for k, field in enumerate(schema):
            if field is not None and (field.notation or field.aliases):
                if (column := self.read(k, False)).kind != "level":
                    continue
                read = read_as(column, field.kind, field.notation)[0] if field.notation else None
                self._columns[k] = read or column.merged(field.aliases)
        return self


def numbers_the_rows(column: Column, is_counted: np.ndarray) -> bool:
    """Whether it holds distinct whole numbers, under a name such as "index" or "record_id"."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W_]+", column.name)
    if column.kind != "number" or not _IDENTIFIER.fullmatch(" ".join(words).lower()):
        return False
    values = column.values[is_counted & ~column.gaps]
    return not (values % 1).any() and len(np.unique(values)) == len(values) > LEAST_ROWS


def _sums(
    column: Column, weights: np.ndarray, counts: np.ndarray, residuals: Callable[[], np.ndarray]
) -> np.ndarray:
    """By level and output: of the counts, the weights, their squares, and the residuals' powers."""
    squares = np.square(weights) / np.maximum(counts, 1)
    terms = [[counts, weights, squares, weights * k, weights * k**2] for k in residuals().T]
    return np.array([list(map(column.totals, each)) for each in terms]).T


def _differ(sums: Callable[[], np.ndarray], first: list[int], second: list[int]) -> bool:
    """The score test that two sets of levels have one term, which serves any loss."""
    sides = np.array([sums()[first].sum(axis=0), sums()[second].sum(axis=0)])
    counts, weights, squares, totals, total_squares = sides.transpose(1, 0, 2)
    if counts.min() < LEAST_ROWS:
        return False
    means, shares = totals / weights, squares / weights**2
    mass = weights.sum(axis=0)
    pooled = total_squares.sum(axis=0) / mass - (totals.sum(axis=0) / mass) ** 2
    # One far outcome among a few rows shows in their own variance, and is no evidence.
    variances = np.maximum(total_squares / weights - means**2, pooled + 1e-12 * means**2)
    limit = ndtri(_CHANCE / (sums().shape[0] * means.shape[1]))
    return bool(
        (np.square(means[0] - means[1]) > limit**2 * (variances * shares).sum(axis=0)).any()
    )
