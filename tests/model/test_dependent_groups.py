"""Groups that depend on themselves and on one another, beside pins and covariates."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from likelihoods import MODELS
from sklearn.exceptions import ConvergenceWarning

from skmosparse._model.batches import invert, solve, whitened


def dependent_groups(rng, noise):
    """Seven groups of up to five columns, each of rank two, in a space of few dimensions."""
    factors, widths = rng.normal(size=(60, rng.integers(2, 9))), rng.integers(1, 6, 7)
    blocks = [
        factors[:, rng.choice(factors.shape[1], 2)]
        @ rng.integers(-2, 3, (2, width))
        * 10.0 ** rng.integers(-3, 4)
        for width in widths
    ]
    X = np.hstack(blocks) + noise * rng.normal(size=(60, widths.sum()))
    return X, np.repeat(np.arange(7), widths), factors[:, 0] + rng.normal(size=60) / 2


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["squared", "logistic", "poisson", "cox"]),
    noise=st.sampled_from([0, 1e-12, 1e-8, 1e-5]),
    s=st.sampled_from([4, "auto"]),
    n_pinned=st.integers(1, 2),
    n_covariates=st.integers(0, 2),
)
def test_no_error_of_linear_algebra_reaches_the_user(seed, kind, noise, s, n_pinned, n_covariates):
    X, groups, z = dependent_groups(np.random.default_rng(seed), noise)
    y = {
        "squared": z,
        "logistic": z > np.median(z),
        "poisson": np.floor(np.exp(z / 2)),
        "cox": np.column_stack([np.exp(z), np.ones(60)]),
    }[kind]
    firsts = np.searchsorted(groups, range(7)).tolist()
    model = MODELS[kind](s, n_points=5, n_starts=1, feature_groups=groups)
    model.set_params(always_include=firsts[:n_pinned], adjust_for=firsts[7 - n_covariates :])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "In adjust_for")
        warnings.simplefilter("ignore", ConvergenceWarning)  # an honest answer to such columns
        model.fit(X, y)
    assert np.isfinite(model.pareto_coefs_).all()
    assert (np.diff(model.pareto_objectives_[:, 0]) <= 0).all()


def test_singular_systems_that_have_a_solution_are_solved():
    matrices, vectors = np.array([[[1.0, 1], [1, 1]], [[2, 0], [0, 4]]]), np.ones((2, 2, 1))
    np.testing.assert_allclose(matrices @ solve(matrices, vectors), vectors)
    np.testing.assert_allclose(invert(matrices)[1], np.diag([0.5, 0.25]))
    np.testing.assert_allclose(np.square(whitened(matrices, vectors)).sum(axis=(1, 2)), [1, 0.75])
