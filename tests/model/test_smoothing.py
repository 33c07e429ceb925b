"""The fit that chooses its penalties, against dense algebra and the textbook's likelihoods."""

import numpy as np
import pytest
from likelihoods import efron, loss
from scipy import optimize, sparse
from scipy.special import expit, logsumexp, softmax

import skmosparse as sk
from skmosparse._model.smoothing.blocks import Block, Blocks, Cells
from skmosparse._model.smoothing.fit import Effort, Sample, SmoothFit
from skmosparse._model.smoothing.passes import Partition
from skmosparse._runtime.run import Run
from skmosparse.estimators._problem import training_rows
from skmosparse.estimators._state import link_of

EXACT = Effort(200, 1e-8, 1e-10)
N_ROWS, N_KNOTS = 1500, 6


class Design:
    """An intercept, a curve of ramps, and columns with so many levels."""

    def __init__(self, *n_levels, n_rising=0):
        self.rng = rng = np.random.default_rng(0)
        ones, x = np.ones(N_ROWS), rng.uniform(0, N_KNOTS - 1, N_ROWS)
        ramps, width = np.tri(N_KNOTS, N_KNOTS - 1, -1), N_KNOTS - 1
        self.blocks = {
            "intercept": Block(None, np.ones((1, 1)), np.ones(1, bool)),
            "curve": Block(ramps, np.ones((1, width)), np.zeros(width, bool), n_rising),
        }
        self.cells = [
            Cells.whole(np.zeros(N_ROWS, int), ones),
            Cells(x.astype(int), np.arange(2, dtype=np.int32), np.c_[1 - x % 1, x % 1]),
        ]
        columns, self.signal = [ones, x[:, None] - np.arange(width)], np.sin(x)
        columns[1] = columns[1].clip(0, 1)
        for size in n_levels:
            codes = rng.integers(size, size=N_ROWS)
            self.blocks[size] = Block(None, np.ones((1, size)), np.zeros(size, bool))
            self.cells.append(Cells.whole(codes, ones))
            columns.append(np.eye(size)[codes])
            self.signal = self.signal + rng.normal(0, 0.7, size)[codes]
        self.dense = np.column_stack(columns)

    def fit(self, estimator, y, **params):
        X = self.signal[:, None]
        family = link_of(estimator.fit(X, y, **params)).family
        rows, _ = training_rows(estimator, (X, y, None, params))
        self.loss = family.loss(rows.y, np.full(N_ROWS, 1 / N_ROWS), True)
        partition = Partition(
            Blocks([*self.blocks.values()]), lambda _: self.cells, self.loss, np.ones(N_ROWS)
        )
        with Run().active() as run:

            def total(function, *arguments):
                return function(partition, run, *arguments)

            fit = SmoothFit(self.blocks, Sample(total, family, self.loss, N_ROWS), run)
            fit.settle(list(self.blocks), EXACT)
            fit.invert(0)
        return fit


def dense_optimum(design, fit, objective, bounds=None):
    """At the fit's own penalties, from a loss and its gradient in the scores."""
    slack = np.array([each.slack for each in fit.posteriors])

    def penalised(scaled):
        coefs = scaled.reshape(slack.shape) * np.sqrt(N_ROWS)
        value, slopes = objective(coefs @ design.dense.T + design.loss.empty_intercept[:, None])
        gradient = np.atleast_2d(slopes) @ design.dense + coefs / slack
        return value + (coefs**2 / slack).sum() / 2, gradient.ravel() * np.sqrt(N_ROWS)

    options = {"ftol": 1e-15, "gtol": 1e-10, "maxcor": 50}
    found = optimize.minimize(
        penalised, np.zeros(slack.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return found.x.reshape(slack.shape) * np.sqrt(N_ROWS)


@pytest.mark.parametrize("n_levels", [(30,), (30, 300), (250, 300)])
def test_least_squares_is_a_ridge_at_the_variances_of_reml(n_levels):
    design = Design(*n_levels)
    y, A = design.rng.normal(design.signal), design.dense
    fit = design.fit(sk.SparseParetoLinearRegression(1), y)
    gram, right = A.T @ A, A.T @ (y - y.mean())
    ridge = np.linalg.solve(gram + np.diag(N_ROWS / fit.posteriors[0].slack), right)
    np.testing.assert_allclose(fit.coefs[0], ridge, atol=1e-5)

    def deviance(logs):
        ratios = np.append(1e6, np.exp(logs).repeat([N_KNOTS - 1, *n_levels]))
        system = gram + np.diag(1 / ratios)
        squares = N_ROWS * y.var() - right @ np.linalg.solve(system, right)
        return (N_ROWS - 1) * np.log(squares) + np.linalg.slogdet(system)[1] + np.log(ratios).sum()

    best = optimize.minimize(deviance, np.full(1 + len(n_levels), -0.7), options={"gtol": 0.05})
    ratios = fit.variances[0, 1:] / fit.scales[0] / N_ROWS
    # The pull costs 30 levels 7% of their variance.
    # A second wide block's degrees of freedom are counted as if it were alone.
    rtol, excess = (0.15, 3) if min(n_levels) > 200 else (0.1, 0.5)
    np.testing.assert_allclose(ratios[1:], np.exp(best.x[1:]), rtol=rtol)
    assert deviance(np.log(ratios)) < best.fun + excess


@pytest.mark.parametrize("n_levels", [30, 300])
def test_variances_and_evidence_are_those_of_the_dense_posterior(n_levels):
    design = Design(n_levels)
    y, A = design.rng.normal(design.signal), design.dense
    fit = design.fit(sk.SparseParetoLinearRegression(1), y)
    (posterior,), scale = fit.posteriors, fit.scales[0, 0]
    system = A.T @ A / N_ROWS + np.diag(1 / posterior.slack)
    expected = (A[:50] * np.linalg.solve(system, A[:50].T).T).sum(axis=1)
    np.testing.assert_allclose(posterior.variances(sparse.csr_array(A[:50])), expected, rtol=0.02)

    def twice_log_marginal(kept):
        part, right = system[kept][:, kept], A[:, kept].T @ (y - y.mean()) / N_ROWS
        volume = np.linalg.slogdet(part)[1] + np.log(posterior.slack[kept]).sum()
        return right @ np.linalg.solve(part, right) / scale - volume

    curve = fit.among(["curve"])
    expected = twice_log_marginal(curve | True) - twice_log_marginal(~curve)
    assert fit.evidence(curve) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("n_rising", [0, N_KNOTS - 1])
@pytest.mark.parametrize("kind", ["logistic", "poisson"])
def test_other_losses_reach_the_optimum_within_any_bounds(kind, n_rising):
    design = Design(20, 250, n_rising=n_rising)
    if kind == "logistic":
        estimator, y = (
            sk.SparseParetoLogisticRegression(1),
            design.rng.binomial(1, expit(design.signal)),
        )
    else:
        estimator, y = (
            sk.SparseParetoPoissonRegression(1),
            design.rng.poisson(np.exp(design.signal)),
        )
    fit = design.fit(estimator, y)
    bounds = [(0 if 1 <= k <= n_rising else None, None) for k in range(design.dense.shape[1])]
    expected = dense_optimum(design, fit, lambda scores: loss(kind, y, scores[0]), bounds)
    np.testing.assert_allclose(fit.coefs, expected, atol=1e-3)
    assert (fit.coefs[0, 1:N_KNOTS] == 0).any() == bool(n_rising)


def test_several_classes_reach_the_optimum():
    design = Design(250)
    y = np.digitize(2 * design.signal + design.rng.logistic(size=N_ROWS), [-1, 1])
    fit, marks = design.fit(sk.SparseParetoLogisticRegression(1), y), np.eye(3)[y].T

    def objective(scores):
        value = logsumexp(scores, axis=0).mean() - (marks * scores).sum() / N_ROWS
        return value, (softmax(scores, axis=0) - marks) / N_ROWS

    np.testing.assert_allclose(fit.coefs, dense_optimum(design, fit, objective), atol=1e-3)


def test_cox_with_strata_reaches_the_optimum():
    design = Design(250)
    strata = np.arange(N_ROWS) % 10
    lives = design.rng.exponential(np.exp(-design.signal) * (1 + strata)).round(1)
    y = np.column_stack([lives, design.rng.random(N_ROWS) < 0.3])
    fit = design.fit(sk.SparseParetoCoxRegression(1), y, strata=strata)
    scores, slopes = design.dense @ fit.coefs[0], np.zeros(N_ROWS)
    for k in range(10):
        slopes[strata == k] = efron(y[strata == k], scores[strata == k])[1] / 10
    penalty = fit.coefs[0] / fit.posteriors[0].slack
    np.testing.assert_allclose(-slopes @ design.dense, penalty, atol=1e-3 * np.abs(penalty).max())
