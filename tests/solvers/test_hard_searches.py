"""Searches that take a path of their own: pairs, near duplicates, classes, groups, huge shapes."""

import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit
from sklearn.preprocessing import scale
from truth import (
    ESTIMATORS,
    all_supports,
    assert_valid_front,
    estimator_for,
    excess_over_enumeration,
    make_data,
    points_of,
    ridge_path,
)


def as_kind(kind, signal, rng):
    noise = 0.5 * rng.normal(size=len(signal))
    return (
        signal + noise if kind == "squared" else 1 * (rng.random(len(signal)) < expit(3 * signal))
    )


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("p", "spread", "sign"), [(40, 0.01, 1), (600, 0.05, -1), (3000, 0.002, 1)]
)
def test_a_pair_that_matters_only_together_is_found(kind, form, p, spread, sign):
    rng = np.random.default_rng(p)
    X = rng.normal(size=(300, p))
    y = as_kind(kind, X[:, 31] + 0.3 * X[:, 2:6].sum(axis=1), rng)
    X[:, 31] = sign * (X[:, 17] + spread * X[:, 31])
    model = ESTIMATORS[kind](s=4, selection="min_loss").fit(form(scale(X)), y)
    assert model.support_[[17, 31]].all()


@pytest.mark.parametrize("shape", ["duplicates", "low rank", "sum"])
@pytest.mark.parametrize("gap", [1e-2, 1e-4, 2e-5])
def test_all_but_dependent_columns_reach_the_best_subsets_loss(shape, gap):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        X, base = rng.normal(size=(60, 8)), rng.normal(size=(60, 3))
        y = X[:, 7] + X[:, 0] + 0.3 * rng.normal(size=60)
        if shape == "low rank":
            X = base @ rng.normal(size=(3, 8)) + gap * X
        else:
            X[:, 7] = X[:, 1] + (shape == "sum") * X[:, 2] + gap * X[:, 7]
        bases = (np.linalg.qr(X[:, J] - X[:, J].mean(axis=0))[0] for J in all_supports(8, 4))
        least = min(y.var() - np.square(Q.T @ y).sum() / 60 for Q in bases) / 2
        losses = ESTIMATORS["squared"](s=4).fit(X, y).pareto_objectives_[:, 0]
        assert losses[-1] < least + 1e-4 * losses[0]


def test_many_classes_get_the_enumerated_supports_and_exact_points():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 9)) + 0.5 * rng.normal(size=(300, 1))
    y = (X @ rng.normal(scale=0.6, size=(9, 8)) + rng.gumbel(size=(300, 8))).argmax(axis=1)
    model = estimator_for(y, s=8, standardize=False).fit(X, y)
    assert_valid_front(model, X, y)
    assert excess_over_enumeration(model, X, y, all_supports(9, 8)) < 1e-4


def test_groups_of_many_sizes_get_the_enumerated_supports(kind):
    rng = np.random.default_rng(1)
    groups = np.repeat(np.arange(7), [1, 2, 9, 4, 1, 6, 3])
    X = rng.normal(size=(250, 26)) + rng.normal(size=(250, 3)) @ rng.normal(size=(3, 26))
    y = as_kind(kind, scale(X @ rng.normal(size=26)), rng)
    model = ESTIMATORS[kind](s=3, feature_groups=groups, standardize=False).fit(X, y)
    assert excess_over_enumeration(model, X, y, all_supports(26, 3, groups)) < 2e-4


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_sample_of_rows_only_ranks_and_all_rows_decide(monkeypatch, form):
    X, y = make_data("logistic", n=4000, p=12)
    X[:, 9], y[:12] = 8.0 * (np.arange(4000) < 12), 1
    exact = estimator_for(y, s=4, standardize=False).fit(X, y)
    monkeypatch.setattr("skmosparse._model.subsample._MANY_ROWS", 0)
    monkeypatch.setattr("skmosparse._model.subsample._SUBSAMPLE_SIZE", 800)
    model = estimator_for(y, s=4, standardize=False).fit(form(X), y)
    assert_valid_front(model, X, y)
    assert np.array_equal(model.pareto_supports_[-1], exact.pareto_supports_[-1])
    for k, (w, _, alpha) in list(enumerate(points_of(model)))[1::20]:
        expected = ridge_path(X[:, w[0] != 0], y, [alpha])[0]
        np.testing.assert_allclose(model.pareto_objectives_[k], expected, rtol=1e-4)


@pytest.mark.parametrize("bounds", [None, (-0.3, None)])
def test_large_supports_are_followed_as_well_by_a_subsamples_hessians(monkeypatch, bounds):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6000, 34))
    y = 1 * (X[:, :28] @ rng.uniform(-0.6, 0.6, 28) > rng.logistic(size=len(X)))
    X[:, 30], y[:12] = 8.0 * (np.arange(len(X)) < 12), 1
    exact = estimator_for(y, s=27, bounds=bounds).fit(X, y)
    monkeypatch.setattr("skmosparse._model.subsample._MANY_ROWS", 0)
    monkeypatch.setattr("skmosparse._model.subsample._SUBSAMPLE_SIZE", 1500)
    model = estimator_for(y, s=27, bounds=bounds).fit(X, y)
    alphas = np.logspace(0, -4, 5)
    least = [
        (each.pareto_objectives_ @ [np.ones(5), alphas]).min(axis=0) for each in (model, exact)
    ]
    np.testing.assert_allclose(*least, rtol=1e-4)
    assert np.array_equal(model.pareto_supports_[-1], exact.pareto_supports_[-1])


@pytest.mark.parametrize(
    "options", [{}, {"always_include": [7]}, {"feature_groups": np.arange(900) // 2}]
)
def test_a_shortlist_of_very_many_columns_keeps_the_front(kind, monkeypatch, options):
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(700, 900)) * (rng.random((700, 900)) < 0.04)
    y = as_kind(kind, X[:, [3, 400, 801]] @ [2, -2, 2], rng)
    X[0, 5] = 1e6
    exact = ESTIMATORS[kind](s=3, **options).fit(X, y)
    monkeypatch.setattr("skmosparse._model.screening.linear._MANY_COLUMNS", 300)
    monkeypatch.setattr("skmosparse._model.screening.linear._SHORTLIST", 60)
    monkeypatch.setattr("skmosparse._model.designs.sparse.TILE", 2**10)
    for form in (np.asarray, sparse.csr_array):
        model = ESTIMATORS[kind](s=3, **options).fit(form(X), y)
        assert_valid_front(model, X, y, gradient_tol=None)
        assert np.array_equal(model.support_, exact.support_)
        np.testing.assert_allclose(model.pareto_objectives_[-1, 0], exact.pareto_objectives_[-1, 0])
