"""From an additive model's parameters and a raw table to an estimator's, and back."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from skmosparse._choosing.folds import grouped_by_fold
from skmosparse._model.anchors import Placed
from skmosparse._runtime.checks import check_flag
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import progress_bar
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import engine_for
from skmosparse._tables.columns import Column
from skmosparse._tables.header import Header
from skmosparse._tables.schema import LEAST_ROWS, Field
from skmosparse._tables.table import Reader
from skmosparse._tables.training import TrainingTable
from skmosparse.additive._encoding import Encoding
from skmosparse.additive._finished import Finals, searched_size
from skmosparse.additive._finishing import Searched, finish
from skmosparse.additive._levels import ONLY_GAPS, Evidence
from skmosparse.additive._options import Options, read_evidence
from skmosparse.additive._outlines import Outline, Room, outlines_of
from skmosparse.additive._spread import SpreadTable
from skmosparse.additive._terms import GAP, OTHER, Basis, Tally
from skmosparse.additive._training import Problem, Training
from skmosparse.estimators._base import SparseParetoEstimator
from skmosparse.estimators._callbacks import subtask
from skmosparse.estimators._encoding import unfitted
from skmosparse.estimators._fitting import can_stay_on_workers
from skmosparse.estimators._problem import Data, training_rows
from skmosparse.estimators._splits import Folding, splitter_params
from skmosparse.estimators._state import fit_of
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
        with engine_for(data[0], Deadline.after(None, "")) as engine:
            assert engine is not None
            spread = SpreadTable(engine, data)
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
    magnified = spread.n_rows / len(rows.y) if spread else 1
    problem = Problem.of(estimator, (table, options, encoding), rows, repeats, magnified)
    training, rows, groups = Training(problem, run), problem.rows, problem.rows.groups
    if groups is None and fit_of(estimator).candidates.by_users_folds and not spread:
        # Rows that the user's folds keep together may depend on one another.
        params = {k: given for k, given in sample[3].items() if k not in problem.link.by_row}
        params = splitter_params(estimator, params)
        folding = Folding(estimator.cv, problem.link.labels(rows), params, 0)
        by_fold = grouped_by_fold(rows, folding.splits(rows, "auto", False))
        (groups,) = by_fold.each(attrgetter("groups"))

    def whole(columns: frozenset[int]) -> Training:
        return spread.training(problem, estimator, numeric, columns, run) if spread else training

    groups = None if groups is None else groups[rows.weights > 0]
    return finish(training, _searched(estimator, encoding, options), groups, whole)


def _searched(estimator: Any, encoding: Encoding, options: Options) -> Searched:
    fit = fit_of(estimator)
    # Columns that matter only as a listed pair leave the search empty.
    always = options.is_required if isinstance(options.interactions, list) else options.is_covariate

    def columns_at(size_index: int, point: int) -> frozenset[int]:
        front = fit.candidates.fronts[size_index]
        used = encoding.owners[front.columns[front.in_use[point]]]
        required = np.flatnonzero(options.is_required if point else always)
        return options.whole_features([*used, *required])

    pick, size = fit.pick, searched_size(fit)
    supports = {s: columns_at(k, pick.best_by_size[k]) for k, s in enumerate(fit.candidates.sizes)}
    is_own_point = pick.by_function or not size
    picked = columns_at(pick.size_index, pick.point) if is_own_point else supports[size]
    may_drop = estimator.selection == "auto" and fit.candidates.several
    return Searched(supports, picked, size, may_drop, may_add=not pick.by_function)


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
    found = []
    with progress_bar(estimator.verbose, f"{type(model).__name__}, reading") as advance:
        for k in range(table.header.width):  # only one column is held whole at a time
            found.append(_outlined(table.read(k, options.as_levels[k]), k, options, evidence))
            if advance is not None:
                advance("column")
    _refuse_unusable(found, options, table.header)
    if spread is None:
        tallies = [Tally.of(placed, evidence) for own in found for placed in own.placed]
    else:
        reader = Reader(table.header, [own.field for own in found])
        blanks = [outline.blank for own in found for outline in own.outlines]
        tallies = spread.tallies(reader, blanks, seen.repeats)
    encoding = _encoding(table.header, found, iter(tallies), options)
    estimator.set_params(**_for_numbers(options, encoding))
    by_basis: list[Placed | None] = []
    for own in found:
        by_basis.extend(own.placed if own.placed else [None])
    numeric = encoding.numbers(table.shape[0], by_basis), y, sample_weight, params
    return Prepared(encoding, estimator, numeric, table, options, numeric, spread)


class _Outlined(NamedTuple):
    """What a fit makes of one column. Its own outline comes first, and then those of its cycles."""

    field: Field | None
    outlines: list[Outline]
    placed: list[Placed]
    why_unusable: str = ""


def _for_numbers(options: Options, encoding: Encoding) -> dict[str, Any]:
    """The estimator's parameters that say the same of the numeric columns."""
    names, starts = encoding.feature_labels, encoding.starts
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


def _outlined(column: Column, k: int, options: Options, evidence: Evidence) -> _Outlined:
    outlines = outlines_of(column, k, options.shape(k), evidence, Room(False, options.n_covariates))
    if isinstance(outlines, str):
        return _Outlined(None, [], [], why_unusable=outlines)
    blank, shape, _ = outlines[0]
    levels = [*blank.anchors, *blank.specials] if column.kind == "level" else []
    field = Field.of(column, evidence.counts, levels, len(blank.anchors) * shape.monotonic)
    return _Outlined(field, outlines, [outline.blank.placed(column) for outline in outlines])


def _refuse_unusable(found: list[_Outlined], options: Options, header: Header) -> None:
    """A feature that is to be in every model needs a column that can have a term."""
    for k in options.required:
        is_unusable = all(found[each].why_unusable for each in options.whole_features([k]))
        if is_unusable and found[k].why_unusable != ONLY_GAPS:
            raise ValueError(
                f"Column {header.shown([k])[0]!r} is to be in every model, but can get no term: "
                f"{found[k].why_unusable}. Merge its levels, or leave it out."
            )


def _encoding(
    header: Header, found: list[_Outlined], tallies: Iterator[Tally], options: Options
) -> Encoding:
    """`tallies` has that of each outline in turn."""
    bases: list[Basis] = []
    schema: list[Field | None] = []
    unused: dict[str, str] = {}
    for k, (own, name) in enumerate(zip(found, header.shown(range(header.width)), strict=True)):
        if own.field is None:
            bases.append(Basis.blank(k, "level", [], options.curved))
            schema.append(None)
            unused[name] = own.why_unusable
            continue
        tally, *others = islice(tallies, len(own.outlines))
        made = list(map(Outline.completed, own.outlines, [tally, *others]))
        bases += made
        n_gaps, n_rare = tally.counts[[GAP, OTHER]].tolist()
        n_rows = float(tally.counts.sum())
        schema.append(own.field._replace(n_rows=n_rows, n_rare=n_rare, n_gaps=n_gaps))
        has_rare_levels = own.field.kind == "level" and n_rare >= LEAST_ROWS
        if not has_rare_levels and not any(basis.matrix.any() for basis in made):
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
