"""Folds and starts of a table in memory, on a Dask cluster through joblib."""

import joblib
import numpy as np
import pytest
from clusters import n_running, wait_until
from distributed import get_task_stream
from sklearn.model_selection import cross_val_score
from truth import assert_same_front, estimator_for, load, make_data

from skmosparse._runtime.run import Run


@pytest.fixture(autouse=True)
def on_two_workers(client):
    client.wait_for_workers(2, timeout=60)


def test_starts_and_folds_run_on_the_cluster():
    X, y = make_data("squared", 200, 12)  # the folds are called on twice, for sizes 11 and 12
    options = {"s": "auto", "selection": "cv"}
    serial = estimator_for(y, **options).fit(X, y)
    with joblib.parallel_config("dask"), get_task_stream() as stream:
        model = estimator_for(y, **options).fit(X, y)  # as in joblib, n_jobs=None takes it all
    assert_same_front(model, serial, rtol=1e-12)
    np.testing.assert_allclose(model.pareto_scores_, serial.pareto_scores_, rtol=1e-12)
    for name in ("descend", "score_fold"):
        assert any(name in task["key"] for task in stream.data)


@pytest.mark.parametrize("init", ["moiht", "gss", "mixed"])
def test_the_papers_starts_give_the_same_front(init):
    X, y = make_data("squared", 3000, 6)
    model = estimator_for(y, s=2, init=init, n_starts=4, n_points=5)
    serial = model.fit(X, y).pareto_coefs_
    with joblib.parallel_config("dask"), get_task_stream() as stream:
        model.set_params(n_jobs=-1).fit(X, y)
    assert stream.data
    np.testing.assert_allclose(model.pareto_coefs_, serial, rtol=1e-9)


@pytest.mark.parametrize("n_jobs", [None, -1, 2])
def test_nested_folds_stay_on_their_worker(n_jobs):
    X, y = load("cancer")
    model = estimator_for(y, s=3, selection="cv", cv=3, n_jobs=n_jobs)
    with joblib.parallel_config("dask"), get_task_stream() as stream:
        scores = cross_val_score(model, X, y, cv=2, n_jobs=-1)
    assert stream.data and all("fit_and_score" in task["key"] for task in stream.data)
    assert np.array_equal(scores, cross_val_score(model.set_params(n_jobs=1), X, y, cv=2))


def test_ctrl_c_leaves_no_model_and_spares_the_workers(client, monkeypatch):
    X, y = make_data("squared")
    workers = set(client.nthreads())

    def interrupt(self, name):
        if name == "fold":
            raise KeyboardInterrupt

    monkeypatch.setattr(Run, "step", interrupt)
    model = estimator_for(y, s=2, selection="cv", n_jobs=-1)
    with joblib.parallel_config("dask"), pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    wait_until(lambda: not n_running(client), seconds=30)
    assert set(client.nthreads()) == workers and not hasattr(model, "coef_")


def test_an_error_in_a_fold_reaches_the_caller():
    X, y = make_data("squared")
    model = estimator_for(y, s=2, selection="cv", scoring=lambda *_: 1 / 0, n_jobs=-1)
    with joblib.parallel_config("dask"), pytest.raises(ZeroDivisionError):
        model.fit(X, y)
