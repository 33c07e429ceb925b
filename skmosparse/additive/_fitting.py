"""From an additive model's parameters and a raw table to an estimator's, and back."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from skmosparse._model.anchors import AnchoredTable
from skmosparse._model.inputs import number_groups
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import Progress, progress_bar
from skmosparse._tables.header import Header
from skmosparse._tables.schema import Field
from skmosparse._tables.table import TrainingTable
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._levels import Evidence
from skmosparse.additive._options import read_columns, read_evidence
from skmosparse.additive._spread import SpreadTable, spread_table
from skmosparse.additive._terms import Basis, Learnt, Outline, Shape, Tally
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._encoding import unfitted
from skmosparse.estimators._fitting import can_stay_on_workers
from skmosparse.estimators._problem import Data
from skmosparse.estimators._validation import warn_of_numbered_columns


@contextmanager
def encoded(model: Any, data: Data, may_stay_lazy: bool) -> Iterator[tuple[Encoding, Any, Data]]:
    """Learn each column's basis, and note the table's width and names on `model`.

    Yield the encoding, an unfitted estimator whose options speak of the numbers, and its data.
    """
    _check_parameters(model)
    estimator = unfitted(model.estimator)
    if may_stay_lazy and can_stay_on_workers(estimator, data[0]):
        with spread_table(data) as spread:
            encoding = _learnt(model, estimator, spread.sample(), spread)[0]
            yield encoding, estimator, spread.numbers(encoding)
    else:
        X, y, sample_weight, params = gathered(*data)
        encoding, numbers = _learnt(model, estimator, (X, y, sample_weight, params), None)
        yield encoding, estimator, (numbers, y, sample_weight, params)


def _learnt(
    model: Any, estimator: Any, data: Data, spread: SpreadTable | None
) -> tuple[Encoding, AnchoredTable]:
    """From `data` in memory, which may be a sample of a `spread` table. It sets the options."""
    X, y, sample_weight, params = data
    table = TrainingTable(model, X)
    options = _Options.of(model, estimator, table.header, X)
    if options.signs.any() and _has_several_outputs(estimator, y):
        raise ValueError("monotonic needs one target or two classes, but y has more.")
    evidence = read_evidence(estimator, table.shape[0], y, sample_weight, params)
    with progress_bar(estimator.verbose, f"{type(model).__name__}, reading") as advance:
        used = dict(_outlined(table, options, evidence, advance))
    if spread is not None:
        tallies = spread.tallies(table.header, used, evidence.counts is evidence.weights)
        used = {k: own._replace(tally=tallies[k]) for k, own in used.items()}
    encoding = _encoding(table.header, used, options)
    estimator.set_params(**options.for_numbers(encoding))
    return encoding, encoding.numbers(table.shape[0], {k: own.placed for k, own in used.items()})


class _Options(NamedTuple):
    """What a model and its estimator say of each of the table's columns."""

    curved: bool
    as_levels: np.ndarray
    signs: np.ndarray
    labels: list[Any] | None
    groups: np.ndarray
    pinned: np.ndarray
    adjusting: np.ndarray

    @classmethod
    def of(cls, model: Any, estimator: Any, header: Header, X: Any) -> _Options:
        warn_of_numbered_columns(estimator, X)
        as_levels, signs = read_columns(model, header, X)
        labels = header.group_labels(estimator.feature_groups)
        groups = number_groups(labels, header.width)
        listed = None if labels is None else np.array(labels, object).tolist()
        pinned = header.listed(estimator.always_include, "always_include")
        adjusting = header.listed(estimator.adjust_for, "adjust_for")
        return cls(model.curves, as_levels, signs, listed, groups, pinned, adjusting)

    def shape(self, column: int) -> Shape:
        group = self.groups[column]
        is_covariate = group in self.groups[self.adjusting]
        is_required = is_covariate or group in self.groups[self.pinned]
        return Shape(self.curved, bool(self.signs[column]), not is_covariate, is_required)

    def for_numbers(self, encoding: Encoding) -> dict[str, Any]:
        """The estimator's parameters that say the same of the numeric columns."""
        names, starts = (
            self.labels or encoding.header.shown(range(len(self.signs))),
            encoding.starts,
        )
        bounds = {
            int(start + k): (0, None) if sign > 0 else (None, 0)
            for basis, start, sign in zip(encoding.bases, starts, self.signs, strict=True)
            for k in range(basis.n_rising)
        }
        return {
            "standardize": False,
            "feature_groups": [names[owner] for owner in encoding.owners],
            "always_include": starts[self.pinned].tolist() or None,
            "adjust_for": starts[self.adjusting].tolist() or None,
            "bounds": bounds or None,
        }


def _outlined(
    table: TrainingTable, options: _Options, evidence: Evidence, advance: Progress | None
) -> Iterator[tuple[int, Learnt]]:
    """The columns that have something to learn from. Only one is held whole at a time."""
    for k in range(table.header.width):
        column, shape = table.read(k, options.as_levels[k]), options.shape(k)
        if (outline := Outline.of(column, shape, evidence)) is not None:
            levels = outline.blank.anchors if column.kind == "level" else []
            field = Field.of(column, evidence.counts, levels, shape.monotonic)
            placed = outline.blank.placed(column)
            tally = Tally.of(placed, evidence.weights, evidence.counts)
            yield k, Learnt(outline, field, placed, tally)
        if advance is not None:
            advance("column")


def _encoding(header: Header, used: dict[int, Learnt], options: _Options) -> Encoding:
    bases = [Basis.blank("level", [], options.curved)] * header.width
    schema: list[Field | None] = [None] * header.width
    for k, (outline, field, _, tally) in used.items():
        bases[k], (n_gaps, n_rare) = outline.completed(tally), tally.counts[-2:].tolist()
        schema[k] = field._replace(n_rows=float(tally.counts.sum()), n_rare=n_rare, n_gaps=n_gaps)
    return Encoding(header, tuple(schema), tuple(bases), options.labels)


def _check_parameters(model: Any) -> None:
    estimator = model.estimator
    if not isinstance(estimator, SparseParetoEstimator):
        raise TypeError(
            "estimator must be a skmosparse estimator, such as SparseParetoLogisticRegression "
            f"or SparseParetoLinearRegression, got {estimator!r}."
        )
    check_flag(model.curves, "curves")
    refused = {
        "bounds, since a term is no one coefficient: use monotonic": estimator.bounds is not None,
        "fit_intercept=False, since every term is centred": not estimator.fit_intercept,
        'an init but "swap"': not (isinstance(estimator.init, str) and estimator.init == "swap"),
    }
    for option, in_use in refused.items():
        if in_use:
            raise ValueError(f"{type(model).__name__} does not work with {option}.")


def _has_several_outputs(estimator: Any, y: Any) -> bool:
    if is_classifier(estimator):
        return len(set(np.ravel(y).tolist())) > 2
    return bool(get_tags(estimator).target_tags.multi_output and np.shape(y)[1:] > (1,))


def compact_parameters(small: Any, encoding: Encoding, columns: Sequence[int]) -> dict[str, Any]:
    """Those of a compact model, which calls its columns `columns`, and whose fit is `small`."""
    owners = encoding.owners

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
    levels = [columns[k] for k, basis in enumerate(encoding.bases) if basis.kind == "level"]
    return {"estimator": estimator, "categorical": levels, "monotonic": signs or None}
