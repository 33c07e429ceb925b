"""Memory maps, which are read where they lie."""

import os
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from large_tables import CASES, assert_same_fit, case
from likelihoods import MODELS, make
from sklearn.base import clone

from skmosparse import SparseParetoStabilitySelector
from skmosparse._runtime.memory import is_mapped
from skmosparse._runtime.run import Run


@pytest.fixture
def mapped(tmp_path):
    def save_and_map(X):
        np.save(tmp_path / "X.npy", X)
        return np.load(tmp_path / "X.npy", mmap_mode="r")

    return save_and_map


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("name", CASES)
def test_a_map_gives_the_fit_in_memory(mapped, monkeypatch, name, order):
    model, X, y, by_row = case(name)
    expected = clone(model).fit(X, y, **by_row)
    monkeypatch.setattr("skmosparse._model.storage.DenseDesign", None)
    model.fit(mapped(np.asarray(X, order=order)), y, **by_row)
    assert_same_fit(model, expected, 1e-4 if name == "collinear" else 1e-7)


@pytest.mark.parametrize("kind", ["logistic", "squared", "cox"])
def test_stretches_of_rows_add_up_to_the_whole(mapped, monkeypatch, kind):
    monkeypatch.setattr("skmosparse._model.designs.view._MOST_HELD", 2**12)
    monkeypatch.setattr("skmosparse._model.least_squares._MAX_GRAM_COLUMNS", 0)
    X, y = make(kind, 2600, 135)
    weights = (np.arange(2600) % 9 > 0) * ((np.arange(2600) < 2000) | (np.arange(2600) % 4 == 0))
    model = MODELS[kind](3, n_points=8, n_jobs=2)
    assert_same_fit(clone(model).fit(mapped(X), y, weights), model.fit(X, y, weights))


def test_everything_else_works_on_a_map(mapped):
    model, X, y, _ = case("logistic")
    on_disk = mapped(X)
    assert is_mapped(np.asarray(on_disk[1:])) and not is_mapped(on_disk[[1, 2]])
    for params in ({"init": "gss", "n_starts": 3}, {"selection": "cv", "scoring": "roc_auc"}):
        variant = clone(model).set_params(**params)
        assert_same_fit(clone(variant).fit(on_disk, y), variant.fit(X, y), 1e-5)
    assert model.fit(on_disk, y).certify(on_disk, y).optimal.all()
    np.testing.assert_allclose(
        model.feature_table(on_disk, y)["drop_cost"], model.feature_table(X, y)["drop_cost"]
    )


@pytest.mark.parametrize("dtype", [np.int8, bool, np.float16, ">f8"])
def test_other_types_are_converted_as_they_are_read(mapped, dtype):
    model, X, y, _ = case("logistic")
    X = np.maximum(10 * X, 0).astype(dtype)
    assert_same_fit(clone(model).fit(mapped(X), y), model.fit(X.astype(float), y))
    np.testing.assert_allclose(model.predict_proba(mapped(X)), model.predict_proba(X))


@pytest.mark.parametrize("params", [{}, {"selection": "cv", "cv": 2}])
def test_no_whole_copy_is_made(mapped, params):
    X, y = make("logistic", 40_000, 200)
    on_disk = mapped(X)
    tracemalloc.start()
    try:
        MODELS["logistic"](2, n_points=5, n_starts=1, **params).fit(on_disk, y).predict(on_disk)
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 3
    finally:
        tracemalloc.stop()


def test_a_gap_is_named(mapped):
    model, X, y, _ = case("logistic")
    with pytest.raises(ValueError, match="X contains NaN"):
        model.fit(mapped(np.where(X > 3, np.nan, X).astype(np.float16)), y)


def as_lists(*views):
    return [np.asarray(each).tolist() for each in views]


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_workers_see_every_view_of_a_map_as_it_is(tmp_path, backend):
    values = np.arange(240.0).reshape(20, 12)
    np.save(tmp_path / "C.npy", values)
    np.save(tmp_path / "F.npy", np.asfortranarray(values))
    C, F = (np.load(tmp_path / f"{order}.npy", mmap_mode="r") for order in "CF")
    views = [C.T, F.T, C[::-1], F[3:, ::-2], C[::-1, 5], np.asarray(C).T[1:]]
    views.append(pd.DataFrame(C, copy=False))
    edited = np.load(tmp_path / "C.npy", mmap_mode="c")
    edited[7, 7] = -1

    def check(*views):
        with joblib.parallel_config(backend):
            assert Run(n_jobs=2).tasks(as_lists, views, [()]) == [as_lists(*views)]

    check(*views)
    check(edited)
    np.save(tmp_path / "new.npy", -values)
    if os.name != "nt":
        os.replace(tmp_path / "new.npy", tmp_path / "F.npy")
        check(F)


def test_processes_change_no_digit_of_a_fit_to_views_of_maps(mapped):
    X, y = make("squared", 100, 6)
    table = mapped(np.vstack([X.T, y, 1 + np.arange(100) % 2])).T[::-1]
    X, y, weights = table[:, :6], table[:, 6], table[:, 7]
    model = MODELS["squared"](2, n_points=5, n_starts=2, selection="cv", cv=2)
    for fitter, name in [
        (model, "pareto_scores_"),
        (clone(model).set_params(init="moiht", selection="ric"), "pareto_coefs_"),
        (SparseParetoStabilitySelector(model, threshold=0.5, n_pairs=2), "pvalues_"),
    ]:
        expected = getattr(clone(fitter).fit(X, y, sample_weight=weights), name)
        with joblib.parallel_config("multiprocessing"):
            fitter.set_params(n_jobs=2).fit(X, y, sample_weight=weights)
        assert np.array_equal(getattr(fitter, name), expected)


def test_joblibs_own_maps_are_fitted_as_the_arrays_behind_them(mapped):
    X = np.ones((1000, 200))
    look = joblib.delayed(lambda table: (isinstance(table, np.memmap), is_mapped(table)))
    assert joblib.Parallel(2)(map(look, [X, mapped(X)])) == [(True, False), (True, True)]
