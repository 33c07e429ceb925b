"""Censored times: reading them, baseline hazards, and concordance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from skmosparse._model.inputs import is_missing
from skmosparse._model.losses.cox import EVENT, STRATUM, TIME
from skmosparse._model.losses.risk_sets import RiskSets
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import Rows
from skmosparse._runtime.durations import as_counts, column_of, is_table
from skmosparse._runtime.tiles import TILE, slices
from skmosparse._runtime.warn import warn

_FORMS = (
    "y must be two columns, the time and then the event; or a structured array with two fields, "
    "the event and then the time."
)


class NoEventsError(ValueError):
    """Every row is censored."""


def times_and_events(y: Any) -> tuple[np.ndarray, np.ndarray, str | None]:
    """Also the NumPy type that the times count, if they were durations or dates."""
    if y is None:
        raise ValueError(
            f"Cox regression requires y to be passed, but the target y is None. {_FORMS}"
        )
    (times, unit), (events, event_unit) = (as_counts(each, "y") for each in _two_columns(y))
    if event_unit and not unit:
        raise ValueError(f"The time and the event seem to be in the wrong order. {_FORMS}")
    try:
        times, events = (np.asarray(column, dtype=float) for column in (times, events))
    except (TypeError, ValueError) as error:
        raise ValueError(f"The times and events in y must be numbers: {error}") from error
    if not (np.isfinite(times).all() and np.isfinite(events).all()):
        raise ValueError("y contains NaN or infinity. Drop those rows.")
    if not np.isin(events, (0, 1)).all():
        if np.isin(times, (0, 1)).all():
            raise ValueError(f"The time and the event seem to be in the wrong order. {_FORMS}")
        raise ValueError(f"Each event must be 1, or 0 if the row was censored. {_FORMS}")
    if (times < 0).any():
        raise ValueError(f"A time must not be negative, but y holds {times.min()}.")
    return times, events, unit


def _two_columns(y: Any) -> list[Any]:
    """The times and the events, each in its own type."""
    if is_table(y) and y.shape[1] == 2:
        return [column_of(y, 0), column_of(y, 1)]
    y = np.asarray(y)
    fields = y.dtype.names
    if (y.ndim, len(fields)) != (1, 2) if fields else (y.ndim, y.shape[-1:]) != (2, (2,)):
        raise ValueError(f"{_FORMS} It has shape {y.shape}.")
    return [y[field] for field in fields[::-1]] if fields else list(y.T)


def as_given(fields: tuple[str, str] | None, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """From the loss's columns back to the user's form, for a scorer."""
    params = {"strata": y[:, STRATUM]}
    if fields is None:
        return y[:, [TIME, EVENT]], params
    records = np.empty(len(y), dtype=[(fields[0], bool), (fields[1], float)])
    records[fields[0]], records[fields[1]] = y[:, EVENT], y[:, TIME]
    return records, params


def number_strata(strata: Any, n_rows: int) -> tuple[list[Any] | None, np.ndarray]:
    """The sorted labels, and each row's place among them."""
    if strata is None:
        return None, np.zeros(n_rows, dtype=np.intp)
    given = np.asarray(strata)
    if given.shape != (n_rows,):
        raise ValueError(f"strata must have shape ({n_rows},), got {given.shape}.")
    if any(map(is_missing, set(given.tolist()))):
        raise ValueError("strata has a missing label. Drop those rows, or give them a stratum.")
    try:
        labels, numbers = np.unique(given, return_inverse=True)
    except TypeError as error:
        raise ValueError("The labels in strata must be all numbers or all text.") from error
    return labels.tolist(), numbers


def baseline_hazards(fronts: Sequence[RidgeFront], rows: Rows) -> dict[str, Any]:
    """Breslow's estimate, in plain values for pickles.

    "strata" and "times" place each step, in rising order. "logs" has, for each front, the logarithm
    of each point's steps in cumulative hazard at a risk score of zero.
    """
    kept = np.flatnonzero(rows.weights)
    y = rows.y[kept]
    sets = RiskSets(y[:, TIME], y[:, EVENT], y[:, STRATUM], rows.weights[kept])
    steps = y[sets.rows[sets.tie_ends]]
    order = np.lexsort((steps[:, TIME], steps[:, STRATUM]))
    ends, events = sets.tie_ends[order], sets.tie_sums(sets.events)[order]

    def logs(points: RidgeFront) -> np.ndarray:
        risks, levels = sets.risks(points.scores(rows.X)[:, 0].take(kept[sets.rows], axis=1))
        at_risk = sets.running_sums(risks[:, None], levels)[:, 0]
        return np.log(events / at_risk[:, ends]) - levels[:, ends]

    step = 16 * TILE // len(rows.y)
    return {
        "strata": steps[order, STRATUM].astype(np.intp),
        "times": steps[order, TIME],
        "logs": [
            np.vstack([logs(front.at(part)) for part in slices(len(front), step)])
            for front in fronts
        ],
    }


def log_cumulative_hazards(
    baselines: dict[str, Any], point: tuple[int, int], strata: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """The baseline of each row's stratum at `times`. `point` is a front and a place on it."""
    distinct, places = np.unique(strata, return_inverse=True)
    logs, curves = baselines["logs"][point[0]][point[1]], np.empty((len(distinct), len(times)))
    for curve, stratum in zip(curves, distinct, strict=True):
        own = slice(*np.searchsorted(baselines["strata"], [stratum, stratum + 1]))
        totals = np.append(-np.inf, np.logaddexp.accumulate(logs[own]))
        curve[:] = totals[np.searchsorted(baselines["times"][own], times, "right")]
    return curves[places]


def concordance(y: np.ndarray, risks: np.ndarray, weights: np.ndarray) -> float:
    """Harrell's index, without listing the pairs.

    An event is compared to the rows that outlast it, among them those censored at its very time.
    Each such pair is counted at the highest bit in which the two rows' ranks in time differ.
    """
    times = 2 * np.unique(y[:, TIME], return_inverse=True)[1] + (y[:, EVENT] == 0)
    ranks, strata = np.unique(risks, return_inverse=True)[1], y[:, STRATUM].astype(np.intp)
    n_bits, agreeing, pairs = int(times.max()).bit_length(), 0.0, 0.0
    for bit in range(n_bits):
        cells = np.unique((strata << n_bits | times) >> (bit + 1), return_inverse=True)[1] * len(y)
        later = (times >> bit & 1) == 1
        early, keys = ~later & (y[:, EVENT] == 1), (cells + ranks)[later]
        order = np.argsort(keys)
        totals = np.append(0, np.cumsum(weights[later][order]))
        first, below, up_to, last = (
            totals[np.searchsorted(keys[order], cells[early] + step)]
            for step in (0, ranks[early], ranks[early] + 1, len(y))
        )
        agreeing += weights[early] @ ((below + up_to) / 2 - first)
        pairs += weights[early] @ (last - first)
    if not pairs:
        warn("Concordance is undefined: no row outlasts an event. The score is NaN.")
        return np.nan
    return float(agreeing / pairs)
