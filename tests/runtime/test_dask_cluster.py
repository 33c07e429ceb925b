"""Dask input on a cluster."""

import os
import pickle
import signal
import threading

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from clusters import kill_worker, wait_until
from distributed import wait
from large_tables import assert_same_fit, case
from likelihoods import MODELS, make
from sklearn.base import clone
from sklearn.model_selection import GroupKFold

from skmosparse._runtime.deadline import Deadline
from skmosparse._runtime.spread import adopt_together, engine_for


def cut(values, lengths=(20, 80, 0, 140)):
    return da.from_array(values, chunks=(lengths, *values.shape[1:]))


def held(client):
    """Compare it with what was there before: Dask frees other tests' results in its own time."""
    return {key for keys in client.has_what().values() for key in keys}


@pytest.mark.parametrize("name", ["logistic", "squared", "weights"])
def test_uneven_empty_and_one_class_partitions_give_the_fit_in_memory(client, name):
    model, X, y, by_row = case(name)
    expected = clone(model).fit(X, y, **by_row)
    model.set_params(n_jobs=2)
    before = held(client)
    model.fit(cut(X), cut(y), **{key: cut(values) for key, values in by_row.items()})
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.predict(cut(X)).compute(), expected.predict(X))
    wait_until(lambda: held(client) <= before)


def test_a_frame_of_many_partitions(client):
    model, X, y, _ = case("squared")
    frame = pd.DataFrame(X, columns=list("abcdefg")).assign(y=y)
    lazy = dd.from_pandas(frame, npartitions=10)
    model.fit(lazy.drop(columns="y"), lazy.y)
    assert_same_fit(model, clone(model).fit(frame.drop(columns="y"), y))


def test_rows_that_come_in_a_new_order_each_time_keep_their_values(client):
    X, y = make("poisson", 240, 4)
    names, rows = list("abcd"), np.arange(240)
    frame = pd.DataFrame(X, columns=names).assign(y=y, w=rows % 3, o=X[:, 0], g=rows // 100)
    lazy = dd.from_pandas(frame, npartitions=2).map_partitions(lambda own: own.sample(frac=1))
    model = MODELS["poisson"](1, n_points=4, n_starts=1, selection="cv", cv=GroupKFold(2))
    found, expected = (
        clone(model).fit(own[names], own.y, own.w, offset=own.o, groups=own.g)
        for own in (lazy, frame)
    )
    assert_same_fit(found, expected)
    # Each of these arrays has a query of its own.
    with pytest.raises(ValueError, match="persist"):
        model.fit(lazy[names].values, lazy.y.values)


def test_few_round_trips_bring_back_nothing_that_grows_with_the_rows(client, monkeypatch):
    sizes, gather = [], client.gather

    def weighing(*arguments, **options):
        found = gather(*arguments, **options)
        sizes.append(len(pickle.dumps(found)))
        return found

    monkeypatch.setattr(client, "gather", weighing)
    X, y = make("logistic", 100_000, 5)
    MODELS["logistic"](2, n_points=12).fit(cut(X, (50_000, 50_000)), cut(y, (50_000, 50_000)))
    assert 0 < len(sizes) < 80 and max(sizes) < len(y) / 4


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_killed_worker_changes_no_digit(client, monkeypatch):
    model, X, y, _ = case("logistic")
    undisturbed, n_trips, gather = clone(model).fit(cut(X), cut(y)), [], client.gather

    def killing(*arguments, **options):
        n_trips.append(None)
        if len(n_trips) == 20:
            holdings = client.has_what()
            kill_worker(client, max(holdings, key=lambda worker: len(holdings[worker])))
        return gather(*arguments, **options)

    monkeypatch.setattr(client, "gather", killing)
    model.fit(cut(X), cut(y))
    assert len(n_trips) > 20
    assert np.array_equal(model.pareto_coefs_, undisturbed.pareto_coefs_)


def test_a_workers_error_reaches_the_caller(client):
    model, X, y, _ = case("logistic")
    with pytest.raises(ValueError, match="NaN"):
        model.fit(cut(np.where(X > 3, np.nan, X)), cut(y))

    def unreadable(partition):
        raise TimeoutError("no answer from the store")

    with pytest.raises(TimeoutError, match="store"):
        model.fit(cut(X).map_blocks(unreadable, meta=X[:0]), cut(y))


def test_fits_inside_the_clusters_own_tasks_leave_room_for_their_passes(client):
    model, X, y, _ = case("squared")
    client.wait_for_workers(2, timeout=60)
    fits = [
        client.submit(lambda: model.fit(da.from_array(X, (120, 7)), y), pure=False)
        for _ in range(2)
    ]
    for fit in fits:
        assert_same_fit(fit.result(timeout=60), clone(model).fit(X, y))


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_waiting_folds_and_frees_the_workers(client, monkeypatch):
    model, X, y, _ = case("squared")
    submit, before = client.map, held(client)

    def stalling(*arguments, **options):
        if threading.current_thread() is not threading.main_thread():
            options["resources"] = {"that no worker has": 1}
            if not interrupted.is_set():
                interrupted.set()
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return submit(*arguments, **options)

    interrupted, handler = (
        threading.Event(),
        signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    monkeypatch.setattr(client, "map", stalling)
    try:
        with pytest.raises(KeyboardInterrupt) as still_held:
            model.set_params(selection="cv", cv=2, n_jobs=2).fit(cut(X), cut(y))
    finally:
        signal.signal(signal.SIGINT, handler)
    wait_until(lambda: held(client) <= before)
    assert still_held.traceback


# It comes last, since the worker that replaces the killed one is slow to start.
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_a_lost_partition_that_comes_back_in_another_order_is_an_error(client):
    rows = dask.delayed(lambda: np.random.default_rng().permutation(50), pure=False)()
    with engine_for(cut(np.zeros((240, 1))), Deadline()) as engine:
        (blocks,) = adopt_together(engine, [[rows]])
        (partition,) = blocks.handles
        wait(partition)
        wait_until(lambda: rows.key not in held(client))
        kill_worker(client, client.who_has([partition])[partition.key][0])
        with pytest.raises(ValueError, match="changed between two passes"):
            engine.gather([partition])
