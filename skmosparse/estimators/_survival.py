"""Censored times: reading them, baseline hazards, and concordance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from skmosparse._model.inputs import as_floats, is_missing
from skmosparse._model.losses.cox import ENTRY, EVENT, STRATUM, TIME, risk_sets
from skmosparse._model.records import RidgeFront
from skmosparse._model.rows import Rows
from skmosparse._runtime.durations import as_counts, column_of, converted, is_table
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


def entry_times(entry: Any, n_rows: int) -> tuple[np.ndarray, str | None]:
    """Also the NumPy type that they count, if they were durations or dates."""
    counts, unit = as_counts(entry, "entry")
    entries = as_floats(counts, "entry")
    if entries.shape not in ((), (n_rows,)):
        raise ValueError(f"entry must have shape ({n_rows},), got {entries.shape}.")
    if not np.isfinite(entries).all():
        raise ValueError(
            "entry contains NaN or infinity. A row that is there from the start has 0."
        )
    return np.broadcast_to(entries, n_rows), unit


def checked_entries(entry: Any, times: np.ndarray, time_unit: str | None) -> np.ndarray:
    """In the unit of the `times`, and before them."""
    entries, unit = entry_times(entry, len(times))
    if unit is not None:
        if time_unit is None:
            raise ValueError(f"entry holds {unit}, but the times in y are plain numbers.")
        entries = converted(entries, unit, time_unit, "entry")
    if len(late := np.flatnonzero(entries >= times)):
        row, others = late[0], f", and {len(late) - 1} more are as late" if len(late) > 1 else ""
        raise ValueError(
            f"entry must come before the row's time, but row {row} (counting from 0) enters at "
            f"{entries[row]:g} and ends at {times[row]:g}{others}. Drop such rows."
        )
    return entries


def as_given(fields: tuple[str, str] | None, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """From the loss's columns back to the user's form, for a scorer."""
    params = {"strata": y[:, STRATUM]} | ({"entry": y[:, ENTRY]} if y.shape[1] > ENTRY else {})
    if fields is None:
        return y[:, [TIME, EVENT]], params
    records = np.empty(len(y), dtype=[(fields[0], bool), (fields[1], float)])
    records[fields[0]], records[fields[1]] = y[:, EVENT], y[:, TIME]
    return records, params


def number_strata(strata: Any, n_rows: int) -> tuple[list[Any] | None, np.ndarray]:
    """The sorted labels, and each row's place among them. Several columns make tuples."""
    if strata is None:
        return None, np.zeros(n_rows, dtype=np.intp)
    given = np.asarray(strata)
    if given.shape[:1] != (n_rows,) or given.ndim > 2 or not given.size:
        raise ValueError(f"strata must have shape ({n_rows},) or ({n_rows}, k), got {given.shape}.")
    if given.ndim == 2:
        given = np.asarray(strata, dtype=object)
    if any(map(is_missing, set(given.ravel().tolist()))):
        raise ValueError("strata has a missing label. Drop those rows, or give them a stratum.")
    if given.ndim == 2:
        given = given[:, 0] if given.shape[1] == 1 else np.fromiter(map(tuple, given), object)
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
    sets = risk_sets(y, rows.weights[kept])
    steps = y[sets.rows[sets.event_slots[sets.tie_starts]]]
    order = np.lexsort((steps[:, TIME], steps[:, STRATUM]))
    events = sets.tie_sums(sets.events[sets.event_slots])

    def logs(points: RidgeFront) -> np.ndarray:
        risks = sets.risks(points.scores(rows.X)[:, 0].take(kept[sets.rows], axis=1))
        return (np.log(events / risks.at_risk) - risks.levels)[:, order]

    step = 16 * TILE // len(rows.y)
    return {
        "strata": steps[order, STRATUM].astype(np.intp),
        "times": steps[order, TIME],
        "logs": [
            np.vstack([logs(front.at(part)) for part in slices(len(front), step)])
            for front in fronts
        ],
    }


def cumulative_baselines(
    baselines: dict[str, Any], point: tuple[int, int], strata: np.ndarray, entries: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For rows that share a baseline: those rows, its steps' times, and its logarithm after each.

    It is summed from the rows' entry. `point` is a front and a place on it.
    """
    logs = baselines["logs"][point[0]][point[1]]
    for stratum, members in _alike(strata):
        own = slice(*np.searchsorted(baselines["strata"], [stratum, stratum + 1]))
        times = baselines["times"][own]
        for first, some in _alike(np.searchsorted(times, entries[members], "right")):
            yield members[some], times[first:], np.logaddexp.accumulate(logs[own][first:])


def _alike(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return zip(distinct, np.split(order, starts[1:]), strict=True)


def concordance(y: np.ndarray, risks: np.ndarray, weights: np.ndarray) -> float:
    """Harrell's index, without listing the pairs.

    An event is compared to the rows that outlast it, among them those censored at its very time.
    Each such pair is counted at the highest bit in which the two rows' ranks in time differ.
    """
    if y.shape[1] > ENTRY:
        # A copy that is censored at the entry, with negative weight, takes back the earlier pairs.
        copies = y.copy()
        copies[:, TIME], copies[:, EVENT] = y[:, ENTRY], 0
        y, risks, weights = np.vstack([y, copies]), np.tile(risks, 2), np.append(weights, -weights)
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
    if pairs <= 1e-12 * (weights @ weights):
        warn("Concordance is undefined: no row outlasts an event. The score is NaN.")
        return np.nan
    return float(agreeing / pairs)
