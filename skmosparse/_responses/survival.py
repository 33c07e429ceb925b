"""Times to an event that may be censored, for Cox's model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import check_consistent_length

from skmosparse._choosing.dealing import Labels
from skmosparse._model.durations import converted
from skmosparse._model.inputs import are_repeats, check_weights
from skmosparse._model.losses.base import GREATEST_LOG
from skmosparse._model.losses.cox import COUNT, ENTRY, EVENT, STRATUM, TIME, Cox
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response, T, Targets
from skmosparse._responses.concordance import concordance
from skmosparse._responses.hazards import Hazards, baseline_hazards
from skmosparse._responses.labels import (
    in_fitted_order,
    in_nanoseconds,
    plain_label,
    read_strata,
    strata_names,
)
from skmosparse._responses.times import (
    Times,
    entries_before,
    entry_times,
    plain_numbers_error,
    snapped,
    tied,
    times_and_events,
)

#: Efron's likelihood has a term for each repeat, so that larger whole weights count as others do.
_MOST_REPEATS_TO_A_ROW, _MOST_REPEATS_IN_ANY_CASE = 50, 10**5
#: With fewer censored rows than this, the folds cannot share them evenly.
_FEW_CENSORED = 5


class NoEventsError(ValueError):
    """Every row is censored."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Survival(Response):
    ties: Any
    sample_weight_kind: Any

    loss_name, score_name = "mean negative log partial likelihood", "log of the hazard"
    ratio_name, link_name = "hazard ratio", "cox"
    by_row = ("strata", "entry")

    @property
    def family(self) -> Cox:
        if not isinstance(self.ties, str) or self.ties not in ("efron", "breslow"):
            raise ValueError(f'ties must be "efron" or "breslow", got {self.ties!r}.')
        return Cox(efron=self.ties == "efron")

    def read(self, y: Any, **by_row: Any) -> np.ndarray:
        times, events = times_and_events(y)
        columns = [times]
        if (entry := by_row.get("entry")) is not None:
            columns.append(entries_before(entry, times))
        elif not times.are_dates and (times.counts < 0).any():
            raise ValueError(f"A time must not be negative, but y holds {times.counts.min()}.")
        as_given = [each.counts for each in columns]
        ends, *starts = tied(*columns) if self.targets.ties_round_off else as_given
        strata = in_fitted_order(by_row.get("strata"), self.targets.strata_names)
        numbers = read_strata(strata, len(events)).numbers
        return np.column_stack([ends, events, numbers, np.ones(len(events)), *starts])

    def prepared(
        self, rows: T, y: Any, by_row: Mapping[str, Any], reset: bool
    ) -> tuple[T, Targets]:
        assert isinstance(rows, Rows)
        coded: np.ndarray = rows.y
        weights, times = rows.weights, times_and_events(y)[0]
        if not weights @ coded[:, EVENT]:
            raise NoEventsError("y has no event with any weight: every row is censored.")
        few = weights.sum() <= max(_MOST_REPEATS_TO_A_ROW * len(weights), _MOST_REPEATS_IN_ANY_CASE)
        if few and are_repeats(weights) and self.sample_weight_kind != "relative":
            coded[:, COUNT] = np.maximum(weights, 1)
        if not reset:
            timed = [TIME, *range(ENTRY, coded.shape[1])]
            coded[:, timed] = self._in_fitted_unit(coded[:, timed], times.unit, "y")
            return rows, self.targets
        if times.are_dates and by_row.get("entry") is None:
            raise ValueError(
                "y holds dates, which do not say how long each row was at risk. Subtract each "
                "row's start, or pass it as entry."
            )
        labels, numbers = read_strata(by_row.get("strata"), len(coded))
        weighted = np.bincount(numbers, weights) > 0
        return rows, Targets(
            given=super().prepared(rows, y, by_row, reset)[1].given,
            unique_times=np.unique(coded[weights > 0, TIME]),
            time_unit=times.unit,
            fields=getattr(getattr(y, "dtype", None), "names", None),
            strata=labels and [each if weighted[k] else None for k, each in enumerate(labels)],
            strata_names=strata_names(by_row.get("strata")),
        )

    def decode(self, y: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        by_row = {"strata": y[:, STRATUM]} | ({"entry": y[:, ENTRY]} if y.shape[1] > ENTRY else {})
        if (fields := self.targets.fields) is None:
            return y[:, [TIME, EVENT]], by_row
        records = np.empty(len(y), dtype=[(fields[0], bool), (fields[1], float)])
        records[fields[0]], records[fields[1]] = y[:, EVENT], y[:, TIME]
        return records, by_row

    def labels(self, rows: AnyRows) -> Labels:
        assert isinstance(rows, Rows)
        n_censored = (rows.y[rows.weights > 0, EVENT] == 0).sum()
        return Labels(_events, stratify=bool(n_censored >= _FEW_CENSORED))

    def outcomes(self, y: np.ndarray) -> np.ndarray:
        return y[None, :, EVENT] > 0

    def hazards_of(self, scores: Iterable[Iterable[np.ndarray]], rows: AnyRows) -> Hazards:
        assert isinstance(rows, Rows)
        return baseline_hazards(scores, rows)

    def score(
        self,
        scores: np.ndarray,
        y: Any,
        sample_weight: Any,
        *,
        strata: Any = None,
        entry: Any = None,
    ) -> float:
        self.require_given(strata=strata, entry=entry)
        y = self.encode(y, strata=self.given("strata", strata), entry=self.given("entry", entry))
        check_consistent_length(scores, y)
        return concordance(y, scores, check_weights(sample_weight, len(y)))

    def predict_cumulative_hazard_function(
        self, scores: np.ndarray, *, times: Any = None, strata: Any = None, entry: Any = None
    ) -> np.ndarray:
        baselines = self._baselines(len(scores), strata, entry)
        if times is None:
            times = self.targets.unique_times
        else:
            times = np.atleast_1d(self._asked(Times.of(times, "times"), "times"))
        if times.ndim != 1 or np.isnan(times).any():
            raise ValueError("times must be a list of numbers, with no NaN.")
        logs = np.empty((len(scores), len(times)))
        for rows, steps, totals in baselines:
            logs[rows] = np.append(-np.inf, totals)[np.searchsorted(steps, times, "right")]
        return np.exp(np.minimum(logs + scores[:, None], GREATEST_LOG))

    def predict_survival_function(self, scores: np.ndarray, **given: Any) -> np.ndarray:
        return np.exp(-self.predict_cumulative_hazard_function(scores, **given))

    def predict_median(
        self, scores: np.ndarray, *, strata: Any = None, entry: Any = None
    ) -> np.ndarray:
        medians, halfway = np.empty(len(scores)), np.log(np.log(2)) - scores
        for rows, steps, totals in self._baselines(len(scores), strata, entry):
            medians[rows] = np.append(steps, np.inf)[np.searchsorted(totals, halfway[rows])]
        return self.targets.as_times(medians)

    def _baselines(self, n_rows: int, strata: Any, entry: Any) -> Iterator[tuple[np.ndarray, ...]]:
        if self.hazards is None:
            raise ValueError("A fold's model has no survival curves, so scoring cannot use them.")
        numbers = self._fitted_strata(self.given("strata", strata), n_rows)
        if entry is None:
            return self.hazards.cumulative(numbers, np.full(n_rows, -np.inf))
        return self.hazards.cumulative(numbers, self._asked(entry_times(entry, n_rows), "entry"))

    def _asked(self, times: Times, name: str) -> np.ndarray:
        """Times at which to read the curves, as the fit counted them."""
        known, unit = self.targets.unique_times, self.targets.time_unit
        assert known is not None
        if unit and not times.unit and times.counts.any():  # zero is the same in any unit
            raise plain_numbers_error(name, unit)
        counts = self._in_fitted_unit(times.counts, times.unit, name)
        return snapped(counts, known, times.coarse) if self.targets.ties_round_off else counts

    def _in_fitted_unit(self, counts: np.ndarray, unit: str | None, name: str) -> np.ndarray:
        if unit is not None and self.targets.time_unit is not None:
            return converted(counts, unit, self.targets.time_unit, name)
        if unit is not None:
            raise ValueError(
                f"{name} holds {unit}, but the model does not know the unit of its own times. "
                "Pass numbers in the unit of the fit, or fit on durations."
            )
        return counts

    def _fitted_strata(self, strata: Any, n_rows: int) -> np.ndarray:
        labels, numbers = read_strata(in_fitted_order(strata, self.targets.strata_names), n_rows)
        if (labels is None) != (self.targets.strata is None):
            raise ValueError("Pass strata if, and only if, the model was fitted with them.")
        if labels is None or self.targets.strata is None:
            return numbers
        known = {plain_label(label): number for number, label in enumerate(self.targets.strata)}
        found = [known.get(label, known.get(in_nanoseconds(label))) for label in labels]
        if unknown := [label for label, own in zip(labels, found, strict=True) if own is None]:
            raise ValueError(
                f"The strata {unknown} were not in the fit, or had no weight, and have no baseline."
            )
        return np.array(found)[numbers]


def _events(y: np.ndarray) -> np.ndarray:
    return y[:, EVENT].astype(np.intp)
