"""From an additive model's parameters and a raw table to an estimator's, and back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from skmosparse._choosing.tuning import FIRST_SIZES
from skmosparse._model.anchors import AnchoredTable, Placed
from skmosparse._model.inputs import number_groups
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import Progress, progress_bar
from skmosparse._runtime.warn import held_warnings, warn
from skmosparse._tables.columns import Column
from skmosparse._tables.header import Header
from skmosparse._tables.schema import Field
from skmosparse._tables.table import Reader, TrainingTable
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._levels import Evidence
from skmosparse.additive._options import (
    Wanted,
    kept_lists,
    read_columns,
    read_cycles,
    read_evidence,
    read_interactions,
    read_lists,
)
from skmosparse.additive._outlines import (
    Outline,
    Room,
    Shape,
    outlines_of,
    warn_of_pooled_covariate,
)
from skmosparse.additive._pairs import Numbers, Paired, fit_pairs
from skmosparse.additive._spread import SpreadTable, spread_table
from skmosparse.additive._terms import GAP, OTHER, Basis, Tally
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._encoding import unfitted
from skmosparse.estimators._fitting import can_stay_on_workers
from skmosparse.estimators._problem import Data
from skmosparse.estimators._validation import check_numbered_columns, check_sizes
from skmosparse.solvers._tuned.corrector import MAX_COEFFICIENTS


class Prepared(NamedTuple):
    encoding: Encoding
    #: Unfitted, with options that speak of the numeric columns; and its data.
    estimator: Any
    data: Data
    #: To be called once the estimator is fitted.
    fit_pairs: Callable[[], Paired | None]


@contextmanager
def encoded(model: Any, data: Data, may_stay_lazy: bool) -> Iterator[Prepared]:
    """Learn each column's basis, and note the table's width and names on `model`."""
    _check_parameters(model)
    estimator = unfitted(model.estimator)
    with ExitStack() as stack:
        numbers: Numbers
        if may_stay_lazy and can_stay_on_workers(estimator, data[0]):
            spread = stack.enter_context(spread_table(data))
            sample, numbers = spread.sample(), spread.numbers
            encoding, wanted = _learnt(model, estimator, sample, spread)[::2]
            numeric = numbers(encoding.of_block, sum(encoding.widths))
            sample = sample if wanted else data  # only pairs need it any longer
        else:
            X, y, sample_weight, params = gathered(*data)
            sample = X, y, sample_weight, params
            encoding, table, wanted = _learnt(model, estimator, sample, None)
            numeric, numbers = (table, y, sample_weight, params), partial(_in_memory, sample)
        pairs = partial(fit_pairs, wanted, encoding, estimator, sample, numbers)
        yield Prepared(encoding, estimator, numeric, pairs)


def _in_memory(data: Data, function: Callable[[Any], Any], width: int) -> Data:
    return function(data[0]), *data[1:]


def _learnt(
    model: Any, estimator: Any, data: Data, spread: SpreadTable | None
) -> tuple[Encoding, AnchoredTable, Wanted]:
    """From `data` in memory, which may be a sample of a `spread` table. It sets the options."""
    X, y, sample_weight, params = data
    table = TrainingTable(model, X)
    options = _Options.of(model, estimator, table.header, X)
    n_outputs = _n_outputs(estimator, y)
    if options.signs.any() and n_outputs > 1:
        raise ValueError("monotonic needs one target or two classes, but y has more.")
    evidence = read_evidence(estimator, table.shape[0], y, sample_weight, params)
    n_covariates = np.isin(options.groups, options.groups[options.adjusting]).sum()
    n_coupled = n_outputs if is_classifier(estimator) else 1
    with progress_bar(estimator.verbose, f"{type(model).__name__}, reading") as advance:
        for is_tight in (False, True):
            room = Room(n_covariates, is_tight, spread.n_rows / table.shape[0] if spread else 1)
            with held_warnings() as held:
                found = dict(_outlined(table, options, evidence, room, advance))
            if _widest_model(found, options, estimator.s) * n_coupled <= MAX_COEFFICIENTS:
                break
    for message in held:
        warn(message)
    parts = [part for own in found.values() if not isinstance(own, str) for part in own.parts]
    tallies = [part.tally for part in parts]
    if spread is not None:
        schema = [None if isinstance(own, str) else own.field for own in found.values()]
        blanks = [part.outline.blank for part in parts]
        repeats = evidence.counts is evidence.weights
        tallies = spread.tallies(Reader(table.header, schema), blanks, repeats)
    encoding = _encoding(table.header, found, iter(tallies), options)
    estimator.set_params(**options.for_numbers(encoding))
    placed = {(part.outline.blank.column, part.outline.blank.cycle): part.placed for part in parts}
    by_basis = [placed.get((basis.column, basis.cycle)) for basis in encoding.bases]
    return encoding, encoding.numbers(table.shape[0], by_basis), options.interactions


class _Part(NamedTuple):
    outline: Outline
    placed: Placed
    tally: Tally


class _Learnt(NamedTuple):
    """What a fit has made of one column: its own part comes first, and then its cycles."""

    field: Field
    parts: list[_Part]


class _Options(NamedTuple):
    """What a model and its estimator say of each of the table's columns."""

    curved: bool
    as_levels: np.ndarray
    signs: np.ndarray
    labels: list[Any] | None
    groups: np.ndarray
    pinned: np.ndarray
    adjusting: np.ndarray
    specials: dict[int, list[Any]]
    knots: dict[int, list[Any]]
    cycles: dict[int, Any]
    interactions: Wanted

    @classmethod
    def of(cls, model: Any, estimator: Any, header: Header, X: Any) -> _Options:
        check_numbered_columns(estimator, X)
        as_levels, signs = read_columns(model, header, X)
        labels = header.group_labels(estimator.feature_groups)
        groups = number_groups(labels, header.width)
        listed = None if labels is None else np.array(labels, object).tolist()
        pinned = header.listed(estimator.always_include, "always_include")
        adjusting = header.listed(estimator.adjust_for, "adjust_for")
        interactions = read_interactions(model.interactions, header, X, signs)
        if isinstance(interactions, list):
            paired = np.unique(interactions)
            pinned = np.union1d(pinned, paired[~np.isin(groups[paired], groups[adjusting])])
            sizes, n_needed = check_sizes(estimator.s), len(np.unique(groups[pinned]))
            if sizes != "auto" and np.min(sizes) < n_needed:
                raise ValueError(
                    f"interactions and always_include put {n_needed} columns in every model, but "
                    f"s is {estimator.s!r}."
                )
        return cls(
            interactions=interactions,
            curved=model.curves,
            as_levels=as_levels,
            signs=signs,
            labels=listed,
            groups=groups,
            pinned=pinned,
            adjusting=adjusting,
            specials=read_lists(model.special_values, header, X, "special_values"),
            knots=read_lists(model.knots, header, X, "knots"),
            cycles=read_cycles(model.cycles, header, X, signs),
        )

    def shape(self, column: int) -> Shape:
        group = self.groups[column]
        is_covariate = group in self.groups[self.adjusting]
        is_required = is_covariate or group in self.groups[self.pinned]
        return Shape(
            curved=self.curved,
            monotonic=bool(self.signs[column]),
            penalised=not is_covariate,
            required=is_required,
            listed=bool(self.as_levels[column]),
            specials=self.specials.get(column, ()),
            knots=self.knots.get(column),
            cycles=self.cycles.get(column, ()),
        )

    def for_numbers(self, encoding: Encoding) -> dict[str, Any]:
        """The estimator's parameters that say the same of the numeric columns."""
        names = self.labels or encoding.header.shown(range(len(self.signs)))
        starts = encoding.starts
        bounds = {
            int(starts[basis.column] + k): (0, None) if self.signs[basis.column] > 0 else (None, 0)
            for basis in encoding.bases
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
    table: TrainingTable,
    options: _Options,
    evidence: Evidence,
    room: Room,
    advance: Progress | None,
) -> Iterator[tuple[int, _Learnt | str]]:
    """What each column becomes, or why it becomes nothing. Only one is held whole at a time."""
    for k in range(table.header.width):
        column, shape = table.read(k, options.as_levels[k]), options.shape(k)
        outlines = outlines_of(column, k, shape, evidence, room)
        yield k, outlines if isinstance(outlines, str) else _placed(column, outlines, evidence)
        if advance is not None:
            advance("column")


def _placed(column: Column, outlines: list[Outline], evidence: Evidence) -> _Learnt:
    blank, shape, _ = outlines[0]
    levels = [*blank.anchors, *blank.specials] if column.kind == "level" else []
    field = Field.of(column, evidence.counts, levels, len(blank.anchors) * shape.monotonic)
    parts = []
    for outline in outlines:
        placed = outline.blank.placed(column)
        parts.append(_Part(outline, placed, Tally.of(placed, evidence.weights, evidence.counts)))
    return _Learnt(field, parts)


def _widest_model(found: dict[int, _Learnt | str], options: _Options, s: Any) -> int:
    """A little over the most numeric columns that the covariates and `s` features can have."""
    widths = [
        0 if isinstance(own, str) else sum(len(part.placed.basis) for part in own.parts)
        for own in found.values()
    ]
    by_group, sizes = np.bincount(options.groups, widths), check_sizes(s)
    is_fixed = np.isin(np.arange(len(by_group)), options.groups[options.adjusting])
    size = FIRST_SIZES if sizes == "auto" else np.max(sizes)
    return int(by_group[is_fixed].sum() + np.sort(by_group[~is_fixed])[-size:].sum())


def _encoding(
    header: Header, found: dict[int, _Learnt | str], tallies: Iterator[Tally], options: _Options
) -> Encoding:
    """`tallies` has that of each part in turn."""
    bases: list[Basis] = []
    schema: list[Field | None] = []
    unused: dict[str, str] = {}
    for (k, own), name in zip(found.items(), header.shown(list(found)), strict=True):
        if isinstance(own, str):
            bases.append(Basis.blank(k, "level", [], options.curved))
            schema.append(None)
            unused[name] = own
            continue
        tally, *others = [next(tallies) for _ in own.parts]
        made = list(map(Outline.completed, (part.outline for part in own.parts), [tally, *others]))
        bases += made
        n_gaps, n_rare = tally.counts[[GAP, OTHER]].tolist()
        n_rows = float(tally.counts.sum())
        schema.append(own.field._replace(n_rows=n_rows, n_rare=n_rare, n_gaps=n_gaps))
        if not any(basis.matrix.any() for basis in made):
            unused[name] = "it is constant, but for a few rare values at most"
        if not options.shape(k).penalised:
            warn_of_pooled_covariate(name, tally)
    return Encoding(header, tuple(schema), tuple(bases), options.labels, unused)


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


def _n_outputs(estimator: Any, y: Any) -> int:
    values = np.asarray(y)
    if is_classifier(estimator):
        n_classes = len(set(values.ravel().tolist()))
        return n_classes if n_classes > 2 else 1
    return (
        values.shape[1] if get_tags(estimator).target_tags.multi_output and values.ndim > 1 else 1
    )


def compact_parameters(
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
    lists = kept_lists(model, ["special_values", "knots", "cycles"], whole, kept)
    pairs = read_interactions(model.interactions, whole, None, np.zeros(whole.width))
    if isinstance(pairs, list):
        moved = dict(zip(kept.tolist(), columns, strict=True))
        lists["interactions"] = [(moved[i], moved[j]) for i, j in pairs if {i, j} <= set(moved)]
    return {"estimator": estimator, "categorical": levels, "monotonic": signs or None, **lists}
