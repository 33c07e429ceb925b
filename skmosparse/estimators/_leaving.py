"""The methods by which every model leaves Python. Both read only its chosen model."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np

from skmosparse._fitted.plain import as_dict
from skmosparse._responses.amounts import Amounts
from skmosparse._responses.base import Response


def to_dict(self: Any, *, feature_names: Collection[str] | None = None) -> dict[str, Any]:
    """Return the chosen model as plain values, which ``json.dumps`` takes.

    Parameters
    ----------
    feature_names : sequence of str, optional
        A name for each column of `X`, in place of those seen in `fit`.

    Returns
    -------
    dict
        The link, the columns and the terms, and any baseline hazards or thresholds.
        :doc:`/format` describes it, and has a scorer in plain Python.
    """
    return as_dict(self._chosen().named(feature_names), getattr(self, "handle_unknown", "ignore"))


def to_sql(
    self: Any,
    table: str | Sequence[str],
    *,
    dialect: str | None = None,
    keep: Sequence[str] = (),
    offset: str | float | None = None,
    feature_names: Collection[str] | None = None,
) -> str:
    """Return one query that scores every row of a table. It needs the ``sql`` extra.

    A row with a cell that it cannot read as `predict` would gets NULL. See :doc:`/serving`.

    Parameters
    ----------
    table : str or tuple of str
        Its name, such as ``"loans"`` or ``"risk.loans"``, or the parts of that. It has the chosen
        columns under their names, or as ``x0``, ``x1`` and so on if they had none.
    dialect : str, optional
        One of sqlglot's, such as "sqlite", "duckdb" or "postgres". The default is generic SQL.
    keep : sequence of str, default=()
        Columns to pass through, such as a key.
    offset : str or float, optional
        For counts and costs: the column that holds the offset, or one value for all rows.
    feature_names : sequence of str, optional
        A name for each column of `X`, in place of those seen in `fit`.

    Returns
    -------
    str
        It selects the columns in `keep`, then ``score`` and ``prediction``. For two classes that
        is the second one's probability. A card adds ``points``. Several targets get numbered
        columns, from ``score_0``. Over two classes get ``score_<class>`` (or one ``score``, if they
        are ordered), ``prediction_<class>``, and the likeliest as ``label``.

    Raises
    ------
    NotImplementedError
        If the dialect cannot express some part of the model.
    """
    chosen = self._chosen().named(feature_names)
    try:
        from skmosparse._sql.query import query
    except ImportError as error:
        raise ImportError("to_sql needs sqlglot. Install it, or skmosparse's sql extra.") from error
    parts = table.split(".") if isinstance(table, str) else table
    if not _are_names(parts) or not 1 <= len(parts) <= 3:
        raise ValueError(f"table must be a name, or up to three parts of one, got {table!r}.")
    if not _are_names(kept := [keep] if isinstance(keep, str) else keep):
        raise ValueError(f"keep must be names of columns, got {keep!r}.")
    if not (dialect is None or isinstance(dialect, str)):
        raise ValueError(f'dialect must be a name, such as "duckdb", got {dialect!r}.')
    offset = checked_offset(chosen.link, offset)
    dialect, has_points = dialect and dialect.lower(), hasattr(self, "predict_points")
    plain = as_dict(chosen, getattr(self, "handle_unknown", "ignore"))
    return query(plain, has_points, list(parts), dialect or None, list(kept), offset)


def _are_names(given: Any) -> bool:
    return np.ndim(given) == 1 and all(isinstance(each, str) and each for each in given)


def checked_offset(link: Response, offset: Any) -> str | float | None:
    if isinstance(link, Amounts):
        offset = link.offset_to_predict_with(offset)
    elif offset is not None:
        raise ValueError("offset is only for models of counts and costs.")
    if offset is None or isinstance(offset, str):
        return offset
    if not isinstance(offset, Real) or not np.isfinite(float(offset)):
        raise ValueError(
            f"offset must be one number, or for to_sql a column's name, got {offset!r}."
        )
    return float(offset)
