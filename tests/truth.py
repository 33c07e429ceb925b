"""Independent answers for the tests, in plain NumPy and SciPy, and the data that they use."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import expit, log_softmax, softmax
from sklearn import datasets
from sklearn.base import is_classifier
from sklearn.preprocessing import scale

from skmosparse import SparseParetoLinearRegression, SparseParetoLogisticRegression

ESTIMATORS = {"logistic": SparseParetoLogisticRegression, "squared": SparseParetoLinearRegression}


@cache
def load(name):
    """Standardised, read-only real data. Integer targets are classes."""
    if name == "diabetes":
        X, y = datasets.load_diabetes(return_X_y=True)
        y = scale(y)
    elif name == "cancer":
        X, y = datasets.load_breast_cancer(return_X_y=True)
    elif name == "cancer_means":
        X, y = load("cancer")
        X = X[:, :12]
    elif name == "cancer_area":
        X = load("cancer")[0]
        X, y = X[:, np.r_[:3, 4:16]], X[:, 23]
    elif name == "wine":
        X, y = datasets.load_wine(return_X_y=True)
    elif name == "wine_binary":
        X, y = load("wine")
        y = (y == 1).astype(int)
    elif name == "wine_targets":
        X = load("wine")[0]
        X, y = X[:, 3:], X[:, :3]
    X, y = scale(X), np.array(y)
    X.flags.writeable = y.flags.writeable = False
    return X, y


def estimator_for(y, **params):
    return ESTIMATORS["squared" if y.dtype.kind == "f" else "logistic"](**params)


def make_data(kind, n=80, p=8, seed=0):
    """Correlated columns, of which the first three carry the signal."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    signal = X[:, :3] @ np.array([1.5, -1.0, 0.8])[:p] + 0.7 * rng.normal(size=n)
    return X, signal if kind == "squared" else (signal > np.median(signal)).astype(int)


def loss_and_residuals(y, scores, weights=None):
    """The mean loss of (n, n_outputs) scores, and its gradient in them."""
    shares = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
    residuals = _residuals(y, scores)
    if y.dtype.kind == "f":
        losses = np.square(residuals).sum(axis=1) / 2
    elif scores.shape[1] == 1:
        losses = np.logaddexp(0, (1 - 2 * y) * scores[:, 0])
    else:
        losses = -log_softmax(scores, axis=1)[np.arange(len(y)), y]
    return shares @ losses, shares[:, None] * residuals


def _residuals(y, scores):
    if y.dtype.kind == "f":
        return scores - y.reshape(len(y), -1)
    if scores.shape[1] == 1:
        return expit(scores) - y[:, None]
    return softmax(scores, axis=1) - np.eye(scores.shape[1])[y]


def points_of(model):
    """Each point's (n_outputs, n_features) coefficients, intercepts and penalty."""
    coefs = model.pareto_coefs_
    coefs = coefs.reshape(len(coefs), -1, coefs.shape[-1])
    intercepts = model.pareto_intercepts_.reshape(len(coefs), -1)
    return list(zip(coefs, intercepts, model.pareto_alphas_, strict=True))


def assert_valid_front(model, X, y, weights=None, gradient_tol=1e-4):
    """What holds of every front, whatever its quality."""
    losses, halves = model.pareto_objectives_.T
    labels = (
        np.arange(X.shape[1]) if model.feature_groups is None else np.array(model.feature_groups)
    )
    assert 1 <= len(losses) <= model.n_points
    assert halves[0] == 0 and model.pareto_alphas_[0] == np.inf
    assert (np.diff(losses) < 0).all() and (np.diff(halves) > 0).all()
    assert np.isfinite(model.pareto_scores_).all()
    if is_classifier(model):
        y = np.searchsorted(model.classes_, y)
    units, of_y = np.ones(X.shape[1]), np.ones(1)
    if model.standardize:
        centred = X - np.average(X, axis=0, weights=weights)
        units = np.sqrt(np.average(np.square(centred), axis=0, weights=weights))
        if np.size(y) > len(y):
            of_y = np.sqrt(np.cov(y.T, aweights=weights, ddof=0).diagonal())
            y = y / of_y
    for k, (w, b, alpha) in enumerate(points_of(model)):
        w, b, support = w / of_y[:, None], b / of_y, w.any(axis=0)
        assert np.array_equal(support, model.pareto_supports_[k])
        assert len(set(labels[support])) <= model.s_
        loss, residuals = loss_and_residuals(y, X @ w.T + b, weights)
        np.testing.assert_allclose(losses[k], loss, rtol=1e-7, atol=1e-10 * losses[0] + 1e-25)
        np.testing.assert_allclose(halves[k], np.square(w * units).sum() / 2, rtol=1e-12)
        if k and gradient_tol:
            slopes = residuals.T @ X[:, support] / units[support]
            assert np.abs(slopes + alpha * (w * units)[:, support]).max() < gradient_tol
        if model.fit_intercept and gradient_tol:
            assert np.abs(residuals.sum(axis=0)).max() < gradient_tol


def assert_same_front(one, other, rtol=1e-6):
    assert np.array_equal(one.pareto_supports_, other.pareto_supports_)
    assert one.best_index_ == other.best_index_
    np.testing.assert_allclose(one.pareto_objectives_, other.pareto_objectives_, rtol=rtol)
    np.testing.assert_allclose(one.coef_, other.coef_, rtol=rtol, atol=1e-9)


def ridge_path(X, y, alphas):
    """The loss and ½‖w‖² at each of the falling penalties, by Newton's method."""
    A = np.column_stack([X, np.ones(len(X))])
    classes = 0 if y.dtype.kind == "f" else y.max() + 1
    size = classes if classes > 2 else y[0].size
    w, penalised, path = np.zeros((A.shape[1], size)), np.append(np.ones(X.shape[1]), 0), []
    for alpha in alphas:
        pull = alpha * penalised[:, None]
        ridge = np.diag(np.repeat(pull + 1e-13, size))
        for _ in range(50):
            scores = A @ w
            gradient = A.T @ _residuals(y, scores) / len(y) + pull * w
            if np.abs(gradient).max() < 1e-10:
                break
            hessian = _hessian(A, scores, classes) + ridge
            w = w - np.linalg.solve(hessian, gradient.ravel()).reshape(w.shape)
        else:
            raise AssertionError("The reference did not converge.")
        path.append((loss_and_residuals(y, scores)[0], np.square(w[:-1]).sum() / 2))
    return np.array(path)


def _hessian(A, scores, classes):
    if classes == 2:
        return (A * (expit(scores) * expit(-scores))).T @ A / len(A)
    if classes == 0:
        gram = A.T @ A / len(A)
        return gram if scores.shape[1] == 1 else np.kron(gram, np.eye(scores.shape[1]))
    p = softmax(scores, axis=1)
    joint = (A[:, :, None] * p[:, None, :]).reshape(len(A), -1)
    class_of = np.arange(joint.shape[1]) % classes
    own = (joint.T @ A.repeat(classes, axis=1)) * (class_of[:, None] == class_of)
    return (own - joint.T @ joint) / len(A)


def all_supports(n_features, s, groups=None, pinned=()):
    groups = np.arange(n_features) if groups is None else np.asarray(groups)
    needed = set(groups[list(pinned)])
    chosen = [c for c in combinations(np.unique(groups), s) if needed <= set(c)]
    return [np.flatnonzero(np.isin(groups, c)) for c in chosen]


def least_losses(X, y, supports, norms):
    """The least loss of any model on any of `supports` whose norm is at most each of `norms`."""
    alphas = np.logspace(3, -9, 37)
    least = np.full(len(norms), np.inf)
    for support in supports:
        losses, halves = ridge_path(X[:, support], y, alphas).T
        radii = np.sqrt(2 * halves)
        moving = np.diff(radii, prepend=0) > 1e-7 * radii
        curve = CubicHermiteSpline(radii[moving], losses[moving], -(alphas * radii)[moving])
        least = np.minimum(least, curve(np.minimum(norms, radii[moving][-1])))
    return least


def excess_over_enumeration(model, X, y, supports):
    """How far the worst point is above the true front, as a share of the empty model's loss."""
    losses, halves = model.pareto_objectives_.T
    return (losses[1:] - least_losses(X, y, supports, np.sqrt(2 * halves[1:]))).max() / losses[0]
