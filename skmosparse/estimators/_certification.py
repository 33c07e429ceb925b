"""From a fitted estimator and its training data to a `Certificate`."""

from __future__ import annotations

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from skmosparse._runtime import Deadline, Run
from skmosparse.certify._certificate import Certificate, make_certificate
from skmosparse.certify._incumbents import Incumbents
from skmosparse.certify._repair import repair
from skmosparse.certify._search import lower_bounds
from skmosparse.estimators._selection import apply_rule, check_index
from skmosparse.estimators._validation import Data, pinned_indices
from skmosparse.front import Front, _RidgeDetails
from skmosparse.problems._design import slices
from skmosparse.problems._inputs import check_pinned, number_groups
from skmosparse.problems._linear_model import LinearModelProblem

if TYPE_CHECKING:
    from skmosparse.estimators._base import SparseParetoEstimator

#: Fingerprints of the same data differ by far less, whatever the order of the sums.
_SAME_DATA = 1e-9


def certify(
    model: SparseParetoEstimator, X: Any, y: Any, points: Any, time_limit: Any, sample_weight: Any
) -> Certificate:
    check_is_fitted(model)
    deadline = Deadline.after(time_limit, "time_limit")
    indices, by_rule = _check_points(points, model), _is_chosen_by_rule(model)
    with Run(deadline).active() as run:
        problem = _training_problem(model, X, y, sample_weight)
        problem._admit_round_off()
        n_blocks = problem._blocks.n_to_choose(model.s)
        best = Incumbents(model.pareto_objectives_, model.pareto_alphas_)
        bounds = lower_bounds(problem, n_blocks, best, indices, run)
        twin = model._copy()
        if best.found:
            front, origins = repair(problem, _stored_front(model), list(best.found.values()), run)
            _move_in(twin, front, origins, by_rule)
    return make_certificate(indices, model.pareto_objectives_[:, 0], bounds, twin)


def training_record(
    model: SparseParetoEstimator, data: Data, problem: LinearModelProblem
) -> dict[str, Any]:
    """What a fit must keep, in plain values, for `certify` to recognise the same problem."""
    return {"constraints": _constraints(model), "data": _fingerprint(model, data, problem)}


def _constraints(model: SparseParetoEstimator) -> dict[str, Any]:
    """The parameters that say which models are allowed."""
    n_columns, names = model.n_features_in_, getattr(model, "feature_names_in_", None)
    groups = model.feature_groups
    if groups is not None:
        numbers = number_groups(groups, n_columns).astype("<i8")
        groups = hashlib.sha256(numbers.tobytes()).hexdigest()
    pinned = check_pinned(pinned_indices(model.always_include, names), n_columns)
    return {
        "s": int(model.s),
        "fit_intercept": bool(model.fit_intercept),
        "feature_groups": groups,
        "always_include": pinned.tolist(),
    }


def _fingerprint(
    model: SparseParetoEstimator, data: Data, problem: LinearModelProblem
) -> list[float]:
    """A few numbers that depend on every weighted row, but not on the rows' order or storage.

    They are the weighted means of waves in a mixture of each row's entries. Unlike a hash they
    survive a change in the last digit, such as a transformer may make when it runs again.
    """
    kept, weights = data.weights > 0, problem._weights
    y = data.y[kept]
    y = np.unique(y, return_inverse=True)[1] if is_classifier(model) else y
    y = y.reshape(len(y), -1).astype(float)
    centre, design = weights @ y, problem._design
    # A column with outliers may be centred on its bulk, and not on its mean.
    shifts = np.zeros(design.n_columns)
    if problem._free_intercept:
        shifts[design.outliers.columns] = design.outliers.excess @ weights
    means = np.append(design.means + shifts, centre)
    scales = np.sqrt(
        np.append(design.squares - shifts**2, weights @ (y - centre) ** 2) + 1e-6 * means**2
    )
    scales[scales == 0] = 1
    irregular = 0.5 + 1e3 * np.sqrt(np.arange(len(scales)) + 0.5) % 1
    of_X, of_y = np.split(irregular / scales, [design.n_columns])
    # In pieces, since the product makes a float64 copy of float32 data.
    parts = slices(len(kept), len(kept) * 2**21 // max(data.X.size, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        mixture = np.concatenate([data.X[part] @ of_X for part in parts])[kept] + y @ of_y
    size = irregular @ np.log(scales) / np.sqrt(len(scales))
    waves = [weights @ np.cos(mixture), weights @ np.sin(mixture), size, y.shape[1]]
    return [float(each) for each in waves]


def _training_problem(
    model: SparseParetoEstimator, X: Any, y: Any, sample_weight: Any
) -> LinearModelProblem:
    model._settings()
    fitted, now = model._training["constraints"], _constraints(model)
    if changed := [name for name in fitted if fitted[name] != now[name]]:
        raise ValueError(
            f"{' and '.join(changed)} changed after the fit, so the front belongs to another "
            "problem. Fit again before calling certify."
        )
    data = model._validate_training_data(X, y, sample_weight, reset=False)
    problem = model._make_problem(data)
    same = np.allclose(_fingerprint(model, data, problem), model._training["data"], 0, _SAME_DATA)
    if is_classifier(model):
        same = same and np.array_equal(np.unique(data.y[data.weights > 0]), model.classes_)
    if not same:
        also = ", with class_weight as it was" if is_classifier(model) else ""
        raise ValueError(
            "This is not the data that the model was fitted on. A certificate is about the "
            f"training loss: pass the same X, y and sample_weight as to fit{also}. In a pipeline, "
            "transform X by the earlier steps first."
        )
    return problem


def _check_points(points: Any, model: SparseParetoEstimator) -> np.ndarray:
    size = len(model.pareto_alphas_)
    if isinstance(points, str):
        if points not in ("best", "all"):
            raise ValueError(f'points must be "best", "all" or indices, got {points!r}.')
        return np.arange(size) if points == "all" else np.array([model.best_index_])
    entries = np.atleast_1d(np.asarray(points, dtype=object))
    if not len(entries):
        raise ValueError('points is empty. Pass "best", "all" or at least one index.')
    return np.array([check_index(entry, size, "Each entry of points") for entry in entries])


def _stored_front(model: SparseParetoEstimator) -> Front:
    size, n_outputs, _ = model._coefs.shape
    rows, outputs, places = np.nonzero(model._coefs)
    points = sparse.csr_array(
        (model._coefs[rows, outputs, places], (rows, model._columns[places] * n_outputs + outputs)),
        shape=(size, model.n_features_in_ * n_outputs),
    )
    intercepts = model.pareto_intercepts_.reshape(size, n_outputs)
    details = _RidgeDetails(model.pareto_alphas_, intercepts, model._freedom)
    return Front(points, model.pareto_objectives_, model.n_iter_, "converged", details)


def _is_chosen_by_rule(model: SparseParetoEstimator) -> bool:
    """Whether the model is at its rule's point, and not at one that `select` was given."""
    if callable(model.selection):
        return bool(model.best_index_ == model.pareto_scores_.argmax())
    return model.best_index_ == apply_rule(model.selection, model)[1]


def _move_in(twin: SparseParetoEstimator, front: Front, origins: np.ndarray, by_rule: bool) -> None:
    """Give a copy of the model the repaired front, and choose a point on it."""
    old_alphas, chosen_norm = twin.pareto_alphas_, twin.pareto_objectives_[twin.best_index_, 1]
    twin._keep_front(front, twin._n_observations)
    if twin._fold_scores is not None:
        # Folds score a penalty, not a support, so a new point takes the nearest penalty's scores.
        distances = np.abs(np.log(twin.pareto_alphas_[origins < 0, None] / old_alphas[1:]))
        matches = origins.copy()
        matches[origins < 0] = 1 + distances.argmin(axis=1)
        twin._fold_scores = twin._fold_scores[:, matches]
    twin._choose(twin.selection)
    if not by_rule:
        twin._move_to(np.flatnonzero(front.objectives[:, 1] <= chosen_norm)[-1])
