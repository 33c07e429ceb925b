"""A table of anchors, against the same table worked out in full."""

import numpy as np
import pytest
from likelihoods import MODELS

from skmosparse._model import anchors, storage
from skmosparse._model.anchors import AnchoredTable, Placed, Terms

N = 400


def random_table(seed=0, n_rows=N, widths=(5, 7, 4, 6, 1, 5)):
    """Curves and levels in turn; the same as an array, by NumPy's interpolation; and its groups."""
    rng, terms, columns = np.random.default_rng(seed), [], []
    for k, width in enumerate(widths):
        basis = rng.normal(size=(width + 2, width))
        where = rng.uniform(0, width + 1, n_rows)
        where = where if k % 2 else np.floor(where)
        terms.append(Placed(basis, where.astype(np.uint8), where % 1 if k % 2 else None))
        columns += [np.interp(where, np.arange(len(basis)), own) for own in basis.T]
    return AnchoredTable(terms), np.column_stack(columns), np.repeat(range(len(widths)), widths)


@pytest.fixture(autouse=True)
def never_built(monkeypatch):
    """Small tables go by anchors too, in several stretches of rows."""
    monkeypatch.setattr(storage, "_SMALL", 0)
    monkeypatch.setattr(anchors, "_STRETCH", 150)


def test_sums_by_anchor_are_those_of_the_array():
    (table, X, _), rng = random_table(), np.random.default_rng(1)
    terms, weights = Terms(table.terms), rng.random((3, N))
    shares, coefs = terms.on(slice(None)), rng.normal(size=(2, X.shape[1]))
    np.testing.assert_allclose(np.asarray(table[5:50]), X[5:50])
    np.testing.assert_allclose(table[:, [9, 2, 2, 20]], X[:, [9, 2, 2, 20]])
    np.testing.assert_allclose(table @ coefs[0], X @ coefs[0])
    np.testing.assert_allclose(weights @ table, weights @ X)
    np.testing.assert_allclose(terms.squares(shares, weights), weights @ X**2)
    products = np.einsum("bn,ni,nj->bij", weights, X, X)
    np.testing.assert_allclose(terms.products(shares.half_products(weights)), products)
    by_anchor = terms.by_column(shares.products_with(shares, weights))
    np.testing.assert_allclose(terms.by_column(by_anchor.transpose(0, 2, 1)), products)
    form = terms.heights(terms.heights(products[0]).T)
    np.testing.assert_allclose(shares.forms(form), ((X @ products[0]) * X).sum(axis=1))


def targets(kind, X, groups):
    rng = np.random.default_rng(2)
    signal = X[:, np.isin(groups, [1, 2])].sum(axis=1)
    signal = (signal - signal.mean()) / signal.std()
    noisy = signal + rng.normal(size=len(X))
    return {
        "squared": noisy,
        "targets": np.column_stack([noisy, signal - noisy]),
        "logistic": noisy > 0,
        "classes": np.digitize(noisy, [-0.6, 0.6]),
        "poisson": rng.poisson(np.exp(signal / 2)),
        "cox": np.column_stack([np.exp(-noisy), noisy > -1]),
    }[kind]


def assert_same_fit(found, expected, tolerance=1e-6):
    np.testing.assert_array_equal(found.pareto_supports_, expected.pareto_supports_)
    for name in "pareto_objectives_", "pareto_scores_", "coef_":
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), tolerance, 1e-7)


@pytest.mark.parametrize("kind", ["squared", "targets", "logistic", "classes", "poisson", "cox"])
@pytest.mark.parametrize("option", ["plain", "weights", "covariate", "groups of rows", "folds"])
def test_a_fit_by_anchors_is_that_of_the_array(kind, option):
    table, X, groups = random_table()
    y, make = (
        targets(kind, X, groups),
        MODELS[{"targets": "squared", "classes": "logistic"}.get(kind, kind)],
    )
    options = {"covariate": {"adjust_for": [0]}, "folds": {"selection": "cv", "cv": 2}}.get(
        option, {}
    )
    by_row = {
        "weights": {"sample_weight": np.arange(N) % 3},
        "groups of rows": {"groups": np.arange(N) // 4},
    }.get(option, {})
    found, expected = (
        make(2, n_points=6, feature_groups=groups, standardize=False, **options).fit(
            each, y, **by_row
        )
        for each in (table, X)
    )
    assert_same_fit(found, expected)
    np.testing.assert_allclose(found.predict(table), expected.predict(X), 1e-5, 1e-7)


@pytest.mark.parametrize("kind", ["logistic", "classes"])
@pytest.mark.parametrize("subsampled", [False, True])
def test_screening_by_anchors_finds_the_true_terms_among_many(kind, subsampled, monkeypatch):
    if subsampled:
        monkeypatch.setattr("skmosparse._model.subsample._MANY_ROWS", 500)
        monkeypatch.setattr("skmosparse._model.subsample._SUBSAMPLE_SIZE", 400)
    monkeypatch.setattr(anchors, "_STRETCH", 600)
    table, X, groups = random_table(n_rows=1000, widths=[13] * 24)
    options = {"n_points": 4, "feature_groups": groups, "standardize": False}
    found, expected = (
        MODELS["logistic"](2, **options).fit(each, targets(kind, X, groups)) for each in (table, X)
    )
    assert set(groups[found.support_]) == {1, 2}
    np.testing.assert_allclose(found.pareto_objectives_, expected.pareto_objectives_, 1e-4)


@pytest.mark.parametrize("kind", ["squared", "targets", "logistic", "classes"])
def test_wide_supports_that_share_factorisations_are_still_exact(kind, monkeypatch):
    _, X, groups = random_table(n_rows=600, widths=(4, 50, 60, 3))
    y, make = (
        targets(kind, X, groups),
        MODELS["squared" if kind in ("squared", "targets") else "logistic"],
    )
    found = make(2, n_points=20, feature_groups=groups).fit(X, y)
    for module in "_model.newton.minimise", "solvers._tuned.finish":
        monkeypatch.setattr(f"skmosparse.{module}.WIDE", 10**6)
    expected = make(2, n_points=20, feature_groups=groups).fit(X, y)
    assert found.support_.sum() == 110
    assert_same_fit(found, expected, 1e-3)
    np.testing.assert_allclose(
        found.pareto_objectives_[:, 0], expected.pareto_objectives_[:, 0], 1e-5
    )
