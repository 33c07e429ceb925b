"""Equivalent ways to give the same data get the same front."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.model_selection import PredefinedSplit
from sklearn.utils.class_weight import compute_sample_weight
from truth import ESTIMATORS, assert_same_front, assert_valid_front, estimator_for, load, make_data

from skmosparse import SparseParetoSelector

BLOCKS = {"feature_groups": [0, 1, 1, 2, 3, 3, 3, 4, 5, 6], "always_include": [7]}


@pytest.mark.parametrize("options", [{}, BLOCKS])
@pytest.mark.parametrize("selection", ["bic", "cv"])
@pytest.mark.parametrize("name", ["diabetes", "cancer", "wine", "wine_targets"])
def test_weights_are_repeated_rows_and_sparse_is_dense(name, selection, options):
    X, y = load(name)
    X = np.maximum(X[:, :10], 0)
    counts, folds = np.random.default_rng(0).integers(4, size=len(y)), np.arange(len(y)) % 2
    if name == "cancer":  # a sixth of its rows are all zero, and "auto" never merges so many
        options = options | {"sample_weight_kind": "repeats"}

    def model(folds):
        return estimator_for(
            y, s=3, n_points=30, selection=selection, cv=PredefinedSplit(folds), **options
        )

    weighted = model(folds).fit(sparse.csr_array(X), y, sample_weight=counts)
    repeated = model(folds.repeat(counts)).fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
    assert_valid_front(weighted, X, y, counts)
    assert_same_front(weighted, repeated, rtol=1e-5)
    np.testing.assert_allclose(weighted.pareto_scores_, repeated.pareto_scores_, rtol=1e-4)


def test_a_weightless_row_is_dropped_before_the_folds_are_made(kind):
    X, y = make_data(kind)
    kept = np.arange(80) % 9 > 3
    weighted = ESTIMATORS[kind](s=3, selection="cv").fit(np.where(kept[:, None], X, 1e30), y, kept)
    dropped = ESTIMATORS[kind](s=3, selection="cv").fit(X[kept], y[kept])
    np.testing.assert_allclose(weighted.pareto_scores_, dropped.pareto_scores_)


def test_weights_that_sum_to_one_still_count_every_row(kind):
    X, y = make_data(kind)
    assert_same_front(
        ESTIMATORS[kind](s=3).fit(X, y, np.full(80, 1 / 80)), ESTIMATORS[kind](s=3).fit(X, y)
    )


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3, 2: 0.5}, {1: 0}])
def test_class_weights_are_sample_weights(class_weight):
    X, y = load("wine")
    by_class = estimator_for(y, s=2, class_weight=class_weight).fit(X, y)
    weights = compute_sample_weight(class_weight, y)
    assert_same_front(by_class, estimator_for(y, s=2).fit(X, y, weights))
    assert np.array_equal(by_class.classes_, np.unique(y))


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_wide_sparse_input_gives_the_dense_front_and_is_left_alone(kind, form):
    X, y = make_data(kind, n=150, p=400)
    X[np.abs(X) < 1] = 0
    given = form(X)
    given.data.flags.writeable = False
    model = ESTIMATORS[kind](s=4).fit(given, y)
    assert_same_front(model, ESTIMATORS[kind](s=4).fit(X, y))
    np.testing.assert_allclose(model.predict(given), model.predict(X))


def test_sparse_input_is_never_densified(kind):
    rng = np.random.default_rng(0)
    n, p = 2000, 50_000
    columns = np.append(rng.integers(p, size=20_000), rng.integers(3, size=2000))
    X = sparse.csr_array((np.ones(22_000), (rng.integers(n, size=22_000), columns)), shape=(n, p))
    y = X[:, [0, 1]] @ [3.0, -3.0] + rng.normal(size=n)
    tracemalloc.start()
    model = ESTIMATORS[kind](s=2, n_starts=1).fit(X, y if kind == "squared" else y > 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.support_.nonzero()[0].tolist() == [0, 1]
    assert peak < n * p


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_float32_keeps_sums_accurate(kind, form):
    X, y = make_data(kind, n=20_000, p=5)
    single = (X + 1000).astype(np.float32)
    model = ESTIMATORS[kind](s=2, n_points=10)
    assert_same_front(
        model.fit(form(single), y), ESTIMATORS[kind](s=2, n_points=10).fit(single.astype(float), y)
    )


def test_a_read_only_memory_map(kind, tmp_path):
    X, y = make_data(kind)
    np.save(tmp_path / "X.npy", np.asfortranarray(X))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    assert_same_front(ESTIMATORS[kind](s=2).fit(mapped, y), ESTIMATORS[kind](s=2).fit(X, y))


@pytest.mark.parametrize("library", [pd, pl])
def test_names_carry_into_the_table_and_the_selector(kind, library):
    X, y = make_data(kind)
    frame = library.DataFrame(dict(zip("abcdefgh", X.T, strict=True)))
    selector = SparseParetoSelector(ESTIMATORS[kind](s=3, always_include=["h"], standardize=False))
    chosen = selector.set_output(transform=library.__name__).fit_transform(frame, library.Series(y))
    assert list(chosen.columns) == list(selector.get_feature_names_out()) == ["a", "b", "h"]
    assert selector.get_support(indices=True).tolist() == [0, 1, 7]
    model = selector.estimator_
    table = library.DataFrame(model.front_table())
    assert list(table.columns) == ["loss", "norm", "alpha", "score", "features"]
    assert list(table["features"][model.best_index_]) == ["a", "b", "h"]
    np.testing.assert_allclose(table["norm"], np.linalg.norm(model.pareto_coefs_, axis=1))


def test_the_selector_keeps_tiny_coefficients():
    X, y = make_data("squared")
    selector = SparseParetoSelector(estimator_for(y, s=3)).fit(X, 1e-9 * y)
    assert np.array_equal(selector.transform(X), X[:, :3])


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["no", "yes"]),
        np.array([False, True]),
        np.array([-1, 1]),
        np.array([-1.0, 1.0]),
        pd.Categorical(["no", "yes"]),
        pd.array([3, 7], "Int64"),
        pd.array(["no", "yes"], "string"),
    ],
)
def test_labels_of_any_type(labels):
    X, y = make_data("logistic")
    plain, model = (
        estimator_for(y, s=2).fit(X, y),
        estimator_for(y, s=2).fit(X, pd.Series(labels[y])),
    )
    assert_same_front(model, plain)
    assert list(model.predict(X)) == list(labels[plain.predict(X)])


@pytest.mark.parametrize("dtype", ["int8", "bool", "Int64", "Float32", "boolean", "Sparse[int64]"])
def test_columns_of_any_numeric_type(kind, dtype):
    X, y = make_data(kind)
    frame = pd.DataFrame(X > 0).astype(dtype)
    assert_same_front(
        ESTIMATORS[kind](s=2).fit(frame, y), ESTIMATORS[kind](s=2).fit(1.0 * (X > 0), y)
    )
