"""One fit: read the rows, find the fronts, and pick a point."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from skmosparse._choosing.candidates import Candidates
from skmosparse._choosing.far_targets import count_hiding
from skmosparse._choosing.far_values import hidden_by_far_values
from skmosparse._choosing.fitting import find_candidates
from skmosparse._choosing.folds import Job, Purpose, grouped_by_fold
from skmosparse._choosing.measuring import known_scale
from skmosparse._choosing.rules import CV_RULES, check_tolerance
from skmosparse._fitted.describing import advice_on_far_values
from skmosparse._fitted.fit import Fit, Pick
from skmosparse._fitted.sketches import sketch
from skmosparse._fitted.training import Training, constraints, deviations, fingerprint, looks_whole
from skmosparse._model.baseline import undetermined
from skmosparse._model.build import build_model
from skmosparse._model.linear import LinearModel
from skmosparse._model.losses.base import Family
from skmosparse._model.losses.squared import Squared
from skmosparse._model.records import scores_of
from skmosparse._model.rows import AnyRows, Rows
from skmosparse._responses.base import Response, Targets
from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.gathering import gathered
from skmosparse._runtime.progress import progress_bar
from skmosparse._runtime.run import Run
from skmosparse._runtime.spread import engine_for
from skmosparse._runtime.warn import warn
from skmosparse._tables.header import Header
from skmosparse.estimators._callbacks import fit_task, step_reporter
from skmosparse.estimators._dask import has_dense_partitions
from skmosparse.estimators._problem import Features, Problem, read_problem, settings_of
from skmosparse.estimators._scoring import fold_scorer
from skmosparse.estimators._splits import Folding, splitter_params
from skmosparse.estimators._state import adopt, response_for
from skmosparse.estimators._validation import check_sizes, unchanged_on_error
from skmosparse.solvers._settings import make_seed, warn_of_early_stop
from skmosparse.solvers._sizes import shares_work
from skmosparse.solvers._tuned.corrector import TooWideError


def fit_estimator(
    estimator: Any,
    X: Any,
    y: Any,
    sample_weight: Any,
    params: dict[str, Any],
    purpose: Purpose = "front",
) -> None:
    s, settings = check_sizes(estimator.s), settings_of(estimator)
    tolerance = check_tolerance(estimator.size_tolerance)
    deadline = Deadline.after(estimator.max_time, "max_time")
    seed, several = make_seed(estimator.random_state), not isinstance(s, int)
    function = estimator.selection if callable(estimator.selection) else None
    rule = "auto" if function else estimator.selection
    if not can_stay_on_workers(estimator, X):
        X, y, sample_weight, params = gathered(X, y, sample_weight, params)
    with unchanged_on_error(estimator), engine_for(X, deadline) as engine:
        problem, params = read_problem(estimator, X, y, sample_weight, params, engine, deadline)
        rows, spec, response = problem.rows, problem.spec, problem.response
        folding = Folding(
            estimator.cv, response.labels(rows), splitter_params(estimator, params), seed
        )
        job = Job(
            spec=spec,
            settings=settings,
            seed=seed,
            shared=shares_work(settings) and (s == "auto" or np.size(s) > 1),
            scorer=fold_scorer(estimator, problem, sample_weight) if rule in CV_RULES else None,
            users_folds=estimator.cv is not None,
            purpose=purpose,
        )
        splits = folding.splits(rows, rule, several)
        with (
            progress_bar(estimator.verbose, type(estimator).__name__) as advance,
            fit_task(estimator, X, y, sample_weight, max_subtasks=None) as context,
            Run(
                deadline,
                estimator.n_jobs,
                step_reporter(estimator, context, advance),
                advance and advance.report,
            ).active() as run,
        ):
            by_fold = splits and job.users_folds and params.get("groups") is None
            tied = grouped_by_fold(rows, splits) if by_fold else rows
            # A code that hides a column only by inflating its deviation calls for a second fit.
            for spec in problem.spec, replace(problem.spec, by_bulk=True):
                model = build_model(spec, tied, run)
                training = _training(estimator, problem, rows, model)
                if spec.covariates and not (rows.is_anchored or spec.by_bulk):
                    _warn_of_covariates(estimator, problem, model, run)
                try:
                    candidates, n_iter, stop_reasons = find_candidates(
                        model, job._replace(spec=spec), s, rule, tolerance, rows, splits, run
                    )
                except TooWideError as error:
                    raise ValueError(f"{error}{_widest(estimator, problem)}") from None
                pick = Pick.by_rule(rule, candidates, None, tolerance)
                may_repeat = spec.standardize and not (spec.by_bulk or model.is_quadratic)
                hidden = {}
                if rule != "min_loss" and not rows.is_anchored:  # curves are flat over far values
                    hidden = _hidden(candidates, pick, model, spec.family, may_repeat, run)
                if not (hidden and may_repeat):
                    break
            _refuse_far_values(hidden, problem.header)
            if isinstance(spec.family, Squared) and not (pick.point or function):
                training = training._replace(n_far=count_hiding(rows, spec, s, run))
            fit = Fit(
                header=problem.header,
                targets=response.targets,
                candidates=candidates,
                pick=pick,
                training=training,
                n_iter=n_iter,
                hazards=response.hazards_of(scores_of(candidates.fronts, rows), rows),
            )
            if purpose == "front" and not rows.is_anchored:
                fit = _with_sketches(fit, rows)
            adopt(estimator, fit, function)
        if training.n_far:
            warn(f"No feature was chosen: {advice_on_far_values(fit)}")
        warn_of_early_stop(stop_reasons, deadline)


def can_stay_on_workers(estimator: Any, X: Any) -> bool:
    """Whether Dask holds the rows, and the fit needs only sums over them."""
    response, is_by_folds = response_for(estimator, Targets()), estimator.selection in CV_RULES
    has_own_scoring = is_by_folds and estimator.scoring not in (None, response.loss_scorer)
    sums_suffice = response.is_row_sum and shares_work(settings_of(estimator))
    return has_dense_partitions(X) and sums_suffice and not has_own_scoring


def _widest(estimator: Any, problem: Problem) -> str:
    groups, labels = Features.of(estimator, problem.header, problem.spec)
    widths, firsts = np.bincount(groups), np.unique(groups, return_index=True)[1]
    widest = [k for k in np.argsort(-widths, kind="stable")[:5] if widths[k] > 1]
    listed = ", ".join(f"{labels[firsts[k]]!r} ({widths[k]})" for k in widest)
    return f" The features with the most numeric columns are {listed}." if widest else ""


def _training(estimator: Any, problem: Problem, rows: AnyRows, model: LinearModel) -> Training:
    spec, is_grouped = problem.spec, estimator.feature_groups is not None
    return Training(
        constraints=constraints(check_sizes(estimator.s), spec, is_grouped),
        fingerprint=fingerprint(rows, model, spec.family.has_classes),
        deviations=deviations(model),
        units=model.design.units.copy() if spec.standardize else None,
        n_rows=model.design.n_rows,
        n_copies=problem.n_copies,
        counts=rows.total(_outcome_counts, problem.response, spec.repeats)[0],
        is_whole=looks_whole(model),
    )


def _outcome_counts(rows: Rows, response: Response, repeats: bool) -> list[np.ndarray]:
    counts = (rows.weights > 0) * (rows.sample_weight if repeats else 1.0)
    if (classes := response.targets.classes) is not None:
        return [np.bincount(rows.y, counts, len(classes))]
    events = response.outcomes(rows.y)
    return [np.zeros(0) if events is None else np.bincount(events[0], counts, 2)]


def _with_sketches(fit: Fit, rows: AnyRows) -> Fit:
    chosen = np.flatnonzero(fit.supports(fit.pick.point))
    narrow = (chosen.tolist(), sketch(rows, chosen)) if 0 < len(chosen) < rows.n_columns else None
    return replace(fit, training=fit.training._replace(sketch=sketch(rows), chosen_sketch=narrow))


def _hidden(
    candidates: Candidates,
    pick: Pick,
    model: LinearModel,
    family: Family,
    or_shrunk: bool,
    run: Run,
) -> dict[int, float]:
    assert candidates.noise is not None
    point = candidates.fronts[pick.size_index].at(np.array([pick.point]))
    scale = candidates.noise.scale
    if known_scale(family, n := candidates.summary.n_observations) is None:
        # The noise may have been measured at a larger size, which all but fits a few rows.
        scale = max(scale, 2 * point.objectives[0, 0] / (n * model.n_outputs))
    return hidden_by_far_values(model, point, scale, or_shrunk, run)


def _refuse_far_values(hidden: dict[int, float], header: Header) -> None:
    if hidden:
        pairs = zip(header.shown(list(hidden)[:5]), hidden.values(), strict=False)
        raise ValueError(
            f"X holds {', '.join(f'{value:.10g} in {name!r}' for name, value in pairs)}. Such a "
            "column predicts well on the other rows, but a value so far from them makes it useless "
            "to a linear model. If it is a code for missing data, impute it or drop its rows. If "
            "it is real, clip or transform the column, or use SparseParetoAdditiveModel."
        )


def _warn_of_covariates(estimator: Any, problem: Problem, model: LinearModel, run: Run) -> None:
    """Not for an additive model, which fits them anew."""
    features = Features.of(estimator, problem.header, problem.spec)
    collinear, separating = undetermined(model, run)
    constant = np.setdiff1d(problem.spec.covariates, model.blocks.covariates)
    if len(collinear := np.union1d(collinear, constant)):
        warn(
            f"In adjust_for, {features.names(collinear)} are constant or collinear, so "
            "their coefficients are not determined. The predictions are. Leave some out."
        )
    if len(separating):
        warn(
            f"In adjust_for, {features.names(separating)} separate the outcomes of "
            "some rows perfectly, so their best coefficients are infinite. Large ones stand "
            "in. To shrink them, move them to always_include."
        )
