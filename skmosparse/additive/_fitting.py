"""From an additive model's parameters and a raw table to an estimator's, and back."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from skmosparse._choosing.folds import grouped_by_fold
from skmosparse._model.anchors import Placed
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import Progress, progress_bar
from skmosparse._runtime.run import Run
from skmosparse._tables.columns import Column
from skmosparse._tables.header import Header
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse._tables.table import Reader
from skmosparse._tables.training import TrainingTable
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._finished import Finals, searched_size
from skmosparse.additive._finishing import Searched, finish
from skmosparse.additive._levels import ONLY_GAPS, Evidence
from skmosparse.additive._options import (
    Options,
    read_evidence,
)
from skmosparse.additive._outlines import Outline, Room, outlines_of
from skmosparse.additive._spread import SpreadTable, spread_table
from skmosparse.additive._terms import GAP, OTHER, Basis, Tally
from skmosparse.additive._training import Problem, Training, excess_of, to_finish_on
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._callbacks import subtask
from skmosparse.estimators._encoding import unfitted
from skmosparse.estimators._fitting import can_stay_on_workers
from skmosparse.estimators._problem import Data, training_rows
from skmosparse.estimators._splits import Folding, splitter_params
from skmosparse.estimators._state import fit_of, link_of
from skmosparse.solvers._settings import warn_of_early_stop

#: The share of `max_time` that the search gets, of what is left when the table has been read.
_SEARCH_SHARE = 0.6


class Prepared(NamedTuple):
    encoding: Encoding
    #: Unfitted, with options that speak of the numeric columns; and its data.
    estimator: Any
    data: Data
    #: The raw table, or a sample of the one that Dask holds; and that as the search sees it.
    table: TrainingTable
    options: Options
    sample: Data
    spread: SpreadTable | None


@contextmanager
def encoded(model: Any, data: Data, may_stay_lazy: bool) -> Iterator[Prepared]:
    """Learn each column's basis, and note the table's width and names on `model`."""
    _check_parameters(model)
    if may_stay_lazy and can_stay_on_workers(model.estimator, data[0]):
        with spread_table(data) as spread:
            prepared = _learnt(model, spread.sample(), spread)
            yield prepared._replace(data=spread.numbers(prepared.encoding))
    else:
        yield _learnt(model, tuple(gathered(*data)), None)


def fit_model(model: Any, data: Data, context: Any) -> tuple[Encoding, Any, Finals]:
    """The search, and then the final fit. `context` is for scikit-learn's callbacks."""
    _check_parameters(model)
    deadline = Deadline.after(limit := model.estimator.max_time, "max_time")
    with encoded(model, data, may_stay_lazy=True) as prepared:
        encoding, estimator, (X, y, sample_weight, params), *_ = prepared
        estimator.max_time = limit and _SEARCH_SHARE * deadline.remaining()
        with subtask(model, context, estimator):
            estimator.fit(X, y, sample_weight, **params)
        estimator.max_time = limit
        with Run(deadline, estimator.n_jobs).active() as run:
            finals, training = _finished(prepared, run)
            terms = [term for each in finals.models for term in each.terms]
            schema = tuple(training.field(k, terms) for k in range(encoding.header.width))
        warn_of_early_stop(["max_time"] * deadline.passed(), deadline)
    return encoding._replace(schema=schema), estimator, finals.following(fit_of(estimator))


def _finished(prepared: Prepared, run: Run) -> tuple[Finals, Training]:
    encoding, estimator, numeric, table, options, sample, spread = prepared
    rows, repeats = training_rows(estimator, sample)
    rows, loss_left_out = to_finish_on(estimator, rows)
    magnified = spread.n_rows / len(rows.y) if spread else 1
    problem = Problem(
        table,
        options,
        encoding,
        link_of(estimator),
        rows,
        repeats,
        magnified,
        excess_of(estimator, rows),
        loss_left_out,
    )
    training, groups = Training(problem, run), rows.groups
    if groups is None and fit_of(estimator).candidates.by_users_folds and not spread:
        # Rows that the user's folds keep together may depend on one another.
        folding = Folding(
            estimator.cv,
            problem.link.labels(rows),
            splitter_params(
                estimator, {k: v for k, v in sample[3].items() if k not in problem.link.by_row}
            ),
            0,
        )
        by_fold = grouped_by_fold(rows, folding.splits(rows, "auto", False))
        (groups,) = by_fold.each(attrgetter("groups"))

    def whole(columns: frozenset[int]) -> Training:
        return spread.training(problem, estimator, numeric, columns, run) if spread else training

    return finish(
        training,
        _searched(estimator, encoding, options),
        None if groups is None else groups[rows.weights > 0],
        whole,
    )


def _searched(estimator: Any, encoding: Encoding, options: Options) -> Searched:
    fit = fit_of(estimator)
    # Columns that matter only as a listed pair leave the search empty.
    always = options.is_required if isinstance(options.interactions, list) else options.is_covariate

    def columns_at(size_index: int, point: int) -> frozenset[int]:
        front = fit.candidates.fronts[size_index]
        used = encoding.owners[front.columns[front.in_use[point]]]
        return options.whole_features(
            [*used, *np.flatnonzero(options.is_required if point else always)]
        )

    supports = {
        size: columns_at(k, fit.pick.best_by_size[k]) for k, size in enumerate(fit.candidates.sizes)
    }
    size = searched_size(fit)
    picked = (
        columns_at(fit.pick.size_index, fit.pick.point)
        if fit.pick.by_function or not size
        else supports[size]
    )
    return Searched(
        supports,
        picked,
        size,
        estimator.selection == "auto" and fit.candidates.several,
        not fit.pick.by_function,
    )


def _learnt(model: Any, data: Data, spread: SpreadTable | None) -> Prepared:
    """From `data` in memory, which may be a sample of a `spread` table."""
    (X, y, sample_weight, params), estimator = data, unfitted(model.estimator)
    table = TrainingTable(model, X)
    options = Options.of(model, table.header, X)
    evidence, seen = read_evidence(estimator, table, options.as_levels, y, sample_weight, params)
    has_several = not seen.response.has_one_output(seen.rows)
    # It has no columns to standardise, but several targets must not count by their units.
    estimator.standardize = estimator.standardize and has_several and not seen.response.has_classes
    if options.signs.any() and has_several:
        raise ValueError("monotonic needs one target or two classes, but y has more.")
    with progress_bar(estimator.verbose, f"{type(model).__name__}, reading") as advance:
        found = dict(_outlined(table, options, evidence, advance))
    _refuse_unusable(found, options, table.header)
    parts = [part for own in found.values() if not isinstance(own, str) for part in own.parts]
    tallies = [part.tally for part in parts]
    if spread is not None:
        schema = [None if isinstance(own, str) else own.field for own in found.values()]
        blanks = [part.outline.blank for part in parts]
        tallies = spread.tallies(Reader(table.header, schema), blanks, seen.repeats)
    encoding = _encoding(table.header, found, iter(tallies), options)
    estimator.set_params(**_for_numbers(options, encoding))
    placed = {(part.outline.blank.column, part.outline.blank.cycle): part.placed for part in parts}
    by_basis = [placed.get((basis.column, basis.cycle)) for basis in encoding.bases]
    numeric = encoding.numbers(table.shape[0], by_basis), y, sample_weight, params
    return Prepared(encoding, estimator, numeric, table, options, numeric, spread)


class _Part(NamedTuple):
    outline: Outline
    placed: Placed
    tally: Tally


class _Learnt(NamedTuple):
    """What a fit has made of one column: its own part comes first, and then its cycles."""

    field: Field
    parts: list[_Part]


def _for_numbers(options: Options, encoding: Encoding) -> dict[str, Any]:
    """The estimator's parameters that say the same of the numeric columns."""
    names = options.labels or encoding.header.shown(range(len(options.signs)))
    starts = encoding.starts
    bounds = {
        int(starts[basis.column] + k): (0, None) if options.signs[basis.column] > 0 else (None, 0)
        for basis in encoding.bases
        for k in range(basis.n_rising)
    }
    return {
        "feature_groups": [names[owner] for owner in encoding.owners],
        "always_include": starts[options.is_required & ~options.is_covariate].tolist() or None,
        "adjust_for": starts[options.is_covariate].tolist() or None,
        "bounds": bounds or None,
    }


def _outlined(
    table: TrainingTable, options: Options, evidence: Evidence, advance: Progress | None
) -> Iterator[tuple[int, _Learnt | str]]:
    """What each column becomes, or why it becomes nothing. Only one is held whole at a time."""
    room = Room(False, options.n_covariates)
    for k in range(table.header.width):
        column, shape = table.read(k, options.as_levels[k]), options.shape(k)
        outlines = outlines_of(column, k, shape, evidence, room)
        yield k, outlines if isinstance(outlines, str) else _placed(column, outlines, evidence)
        if advance is not None:
            advance("column")


def _refuse_unusable(found: dict[int, _Learnt | str], options: Options, header: Header) -> None:
    """A feature that is to be in every model needs a column that can have a term."""
    for k in np.flatnonzero(options.is_required).tolist():
        is_unusable = all(isinstance(found[each], str) for each in options.whole_features([k]))
        if is_unusable and found[k] != ONLY_GAPS:
            raise ValueError(
                f"Column {header.shown([k])[0]!r} is to be in every model, but can get no term: "
                f"{found[k]}. Merge its levels, or leave it out."
            )


def _placed(column: Column, outlines: list[Outline], evidence: Evidence) -> _Learnt:
    blank, shape, _ = outlines[0]
    levels = [*blank.anchors, *blank.specials] if column.kind == "level" else []
    field = Field.of(column, evidence.counts, levels, len(blank.anchors) * shape.monotonic)
    parts = []
    for outline in outlines:
        placed = outline.blank.placed(column)
        parts.append(_Part(outline, placed, Tally.of(placed, evidence.weights, evidence.counts)))
    return _Learnt(field, parts)


def _encoding(
    header: Header, found: dict[int, _Learnt | str], tallies: Iterator[Tally], options: Options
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
        if not any(basis.matrix.any() for basis in made) and (
            own.field.kind != "level" or n_rare < LEAST_ROWS
        ):
            unused[name] = "it is constant, but for a few rare values at most"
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
