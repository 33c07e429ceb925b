"""Four standard problems as plain functions, each with a true front that owes nothing to sfsd."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import moocore
import numpy as np
from scipy.special import expit


class Task(NamedTuple):
    """`fun` takes one point, or a population as rows."""

    fun: Callable
    jac: Callable
    n: int
    s: int
    truth: np.ndarray
    #: NSGA-II searches from -box to box in every variable, which holds the Pareto set.
    box: float


def jos1(n=50, s=10):
    """The mean squared distances from 0 and from 2. All the supports are alike."""
    centres = np.array([[0.0], [2.0]])
    t = np.linspace(0, 2, 20_001)
    truth = np.column_stack([s * t**2, s * (t - 2) ** 2 + 4 * (n - s)]) / n

    def fun(x):
        return ((x[..., None, :] - centres) ** 2).mean(axis=-1)

    return Task(fun, lambda x: 2 * (x - centres) / n, n, s, truth, 3.0)


def fonseca_fleming(n=50, s=15):
    """Two bells on a plateau. The front is concave, and all the supports are alike."""
    centres = np.array([[1.0], [-1.0]]) / np.sqrt(n)
    t = np.linspace(-1, 1, 20_001)[:, None] / np.sqrt(n)
    truth = 1 - np.exp(-s * (t - centres.T) ** 2 - (n - s) / n)

    def bells(x):
        return np.exp(-((x[..., None, :] - centres) ** 2).sum(axis=-1))

    def jac(x):
        return 2 * (x - centres) * bells(x)[:, None]

    return Task(lambda x: 1 - bells(x), jac, n, s, truth, 2 / np.sqrt(n))


def two_regressions(n=20, s=4, rows=100, seed=0):
    """The squared errors of one model on two tasks, whose true models overlap in part."""
    rng = np.random.default_rng(seed)
    X = np.stack([_correlated(rng, rows, n) for _ in range(2)])
    shared = rng.normal(size=n) * (rng.random(n) < 0.3)
    models = shared + rng.normal(size=(2, n)) * (rng.random((2, n)) < 0.3)
    y = np.einsum("jik,jk->ji", X, models) + 0.5 * rng.normal(size=(2, rows))
    Q, c = X.transpose(0, 2, 1) @ X / rows, np.einsum("jik,ji->jk", X, y) / rows
    at_zero = (y**2).mean(axis=1) / 2

    def fun(w):
        return at_zero + ((np.tensordot(w, Q, (-1, 1)) / 2 - c) * w[..., None, :]).sum(axis=-1)

    def minimisers(supports, count):
        blocks, linear = Q[:, supports[:, :, None], supports[:, None, :]], c[:, supports, None]
        for t in np.linspace(0, 1, count):
            weights = np.array([t, 1 - t])
            w = np.linalg.solve(np.tensordot(weights, blocks, 1), np.tensordot(weights, linear, 1))
            yield w, at_zero + ((blocks @ w / 2 - linear) * w).sum(axis=(2, 3)).T

    return Task(fun, lambda w: Q @ w - c, n, s, *_enumerate(minimisers, n, s))


def loss_and_gap(n=14, s=4, rows=200, seed=0):
    """Logistic loss against the squared gap between two groups' mean scores."""
    rng = np.random.default_rng(seed)
    group, shifts = rng.random(rows) < 0.4, rng.normal(size=n)
    X = _correlated(rng, rows, n) + np.outer(group - 0.4, shifts)
    model = shifts / 3 + rng.normal(size=n) * (rng.random(n) < 0.4)
    signed = X * np.where(rng.random(rows) < expit(X @ model), 1, -1)[:, None]
    gap = X[group].mean(axis=0) - X[~group].mean(axis=0)

    def fun(w):
        return np.stack([np.logaddexp(0, -w @ signed.T).mean(axis=-1), (w @ gap) ** 2], axis=-1)

    def jac(w):
        return np.stack([-expit(-signed @ w) @ signed / rows, 2 * (w @ gap) * gap])

    def minimisers(supports, count):
        """Both are convex, so Newton's method follows each support as the gap's weight falls."""
        A, a = signed.T[supports], gap[supports, None]
        w, outer = np.zeros(a.shape), 2 * a @ a.transpose(0, 2, 1)
        for weight in [1e6] * 4 + [*np.logspace(2, -4, count), 0]:
            for _ in range(2):
                p = expit(-w.transpose(0, 2, 1) @ A)
                slope = weight * outer @ w - A @ p.transpose(0, 2, 1) / rows
                bend = weight * outer + (A * p * (1 - p)) @ A.transpose(0, 2, 1) / rows
                w = w - np.linalg.solve(bend, slope)
            losses = np.logaddexp(0, -w.transpose(0, 2, 1) @ A).mean(axis=(1, 2))
            yield w, np.column_stack([losses, (a * w).sum(axis=(1, 2)) ** 2])

    return Task(fun, jac, n, s, *_enumerate(minimisers, n, s))


def in_units(task, objectives, variables):
    """The same task, with its objectives and its variables multiplied by these."""
    objectives = np.asarray(objectives, dtype=float)
    return task._replace(
        fun=lambda x: objectives * task.fun(x / variables),
        jac=lambda x: objectives[:, None] * task.jac(x / variables) / variables,
        truth=objectives * task.truth,
        box=variables * task.box,
    )


def share_of_truth(values, truth):
    """Hypervolume below the true front's worst values plus 10% of its range, as a share of its."""
    least, extent = truth.min(axis=0), np.ptp(truth, axis=0)
    corner = np.full(len(least), 1.1)
    found, best = (
        moocore.hypervolume((each - least) / extent, ref=corner) for each in (values, truth)
    )
    return found / best


def _correlated(rng, rows, n):
    distances = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    return rng.normal(size=(rows, n)) @ np.linalg.cholesky(0.7**distances).T


def _enumerate(minimisers, n, s):
    """The true front and a box around it: every support at 100 weights, then the best at 5,000."""
    supports = np.array(list(combinations(range(n), s)))
    for count in (100, 5000):
        points, values = map(np.concatenate, zip(*minimisers(supports, count), strict=True))
        best = np.flatnonzero(moocore.is_nondominated(values))
        supports = supports[np.unique(best % len(supports))]
    return values[best], 1.5 * np.abs(points[best]).max()
